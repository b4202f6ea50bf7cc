import os
import subprocess
import sys

import pytest

from sweep import cli
from sweep.points import Point
from sweep.records import WAVEFORM, Record, trial_folder
from sweep.store import Folder
from sweep.tracking_uri import OFFLINE
from transceiver import Waveform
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


@pytest.fixture
def put(store):
    """Stores a made-up trial of experiment `e`."""
    system = find_system("single-carrier")

    def add(settings, ebn0_db, role="learned", status="finished", **measured):
        point = Point.of(system, system.settings.parse(settings), role)
        measured = {
            "required_ebn0_db": ebn0_db,
            "papr_db": 6.0,
            "peak_se": 3.2,
            "feasible": True,
            "reason": None,
        } | measured
        folder = trial_folder(store / "e", point.trial_id)
        waveform = Waveform(
            constellation=[(1, 0), (-1, 0)], tx_taps=[1], rx_taps=[1], settings=point.settings | {"demapper": "aod"}
        )
        folder.write(WAVEFORM, waveform.to_json().encode())
        record = Record(point, status, measured if status == "finished" else {"reason": "it broke"}, 1.7e9, 1.0, "cpu")
        record.save(folder)
        return record

    return add


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """An mlflow.db to copy, since making one takes seconds."""
    from mlflow import MlflowClient

    file = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    MlflowClient(f"sqlite:///{file}")
    return file
