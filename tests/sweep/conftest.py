import itertools
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from sweep import cli
from sweep.mlflow_mirror.uri import OFFLINE
from sweep.points import Point
from sweep.store.folder import Folder
from sweep.store.parquet import to_parquet
from sweep.store.records import CURVES, WAVEFORM, Record, curves_table, trial_folder
from transceiver import Waveform
from transceiver.core.results import Curve
from transceiver.systems import find_system

os.environ.update(OFFLINE)  # before any test imports MLflow
os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["sweep", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return subprocess.CompletedProcess(arguments, ending.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def store(tmp_path):
    return Folder.at(str(tmp_path / "runs"))


@pytest.fixture(scope="session")
def save():
    """Stores a made-up record, with a waveform and curves that are whole."""
    curves = to_parquet(curves_table({"bler": Curve([9.0, 11.0], [0.5, 0.25])}))

    def add(experiment, record):
        point, folder = record.point, trial_folder(experiment, record.point.trial_id)
        bits = point.settings["bits_per_symbol"] if point.settings.get("target_gbps") else 1
        learned = {"constellation": [(x, 0) for x in range(2**bits - 1, -(2**bits), -2)]}
        filters = {"dft-s-ofdm": "shaping", "cp-ofdm": None}.get(point.settings.get("family"), "taps")
        learned |= {f"{end}_{filters}": [1] for end in ("tx", "rx") if filters}
        if point.settings.get("demapper") == "nnd":
            sizes = [2, *[point.settings["nnd.width"]] * point.settings["nnd.layers"], bits]
            learned["demapper_weights"] = weights = {}
            for layer, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
                weights |= {f"weights.{layer}": [[0] * inputs] * outputs, f"biases.{layer}": [0] * outputs}
        waveform = Waveform(system=point.system, settings=point.settings, measured=record.measured, **learned)
        folder.write(WAVEFORM, waveform.to_json().encode())
        folder.write(CURVES, curves)
        record = replace(record, measurement_version=find_system(record.point.system).measurement_version)
        record.save(folder)
        return record

    return add


@pytest.fixture
def put(store, save):
    """Stores a made-up trial of experiment `e`."""
    clock = itertools.count(1.7e9)

    def add(settings, ebn0_db, role="learned", status="finished", system="single-carrier", **measured):
        point = Point.of(find_system(system), find_system(system).settings.parse(settings), role)
        usual = {"required_ebn0_db": ebn0_db, "papr_db": 6.0, "aclr_db": -50.0, "peak_se": 3.2}
        usual |= {"feasible": True, "reason": None}
        measured = usual | measured if status == "finished" else {"reason": "it broke"}
        return save(store / "e", Record(point, status, measured, next(clock), 1.0, "cpu"))

    return add


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """An mlflow.db to copy, since making one takes seconds."""
    from mlflow import MlflowClient

    file = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    MlflowClient(f"sqlite:///{file}")
    return file
