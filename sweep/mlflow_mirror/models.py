"""Winners as MLflow's logged models, and back. A model holds a waveform.json, and no pickle."""

import hashlib
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sweep.analysis.ranking_table import SHORT_ID
from sweep.mlflow_mirror import connecting, description
from sweep.mlflow_mirror.client import (
    LoggedModel,
    LoggedModelOutput,
    Metric,
    MlflowClient,
    get_model_name_and_version,
    local_folder,
    mlflow,
    storable,
)
from sweep.mlflow_mirror.uri import explain
from sweep.store.records import WAVEFORM, Row
from sweep.store.strict import PREFIX
from transceiver.core.errors import InputError, shown
from transceiver.core.text import read_text
from transceiver.systems import find_system
from transceiver.waveform.file import MAX_BYTES, Waveform

_STATE = "wavesweep.waveform"  # a tag that tells one measured waveform from another
_LONGEST_NAME = 120
_SHOWN = ("trial_id", "name", "problem")


class Winner(NamedTuple):
    """A trial that is to have a model."""

    row: Row
    run_id: str
    start_time: int  # of its run
    waveform: Waveform

    @property
    def name(self) -> str:
        """Its trial's, without the characters that MLflow refuses in a model's."""
        words = re.sub(r"""[/:.%"']""", "_", storable(self.row["name"])[:_LONGEST_NAME])
        return f"{words} ({self.row['trial_id'][:SHORT_ID]})"

    @property
    def state(self) -> str:
        """It changes with anything that was learned or measured."""
        return hashlib.sha256(f"{self.run_id} {self.waveform.to_json()}".encode()).hexdigest()


def publish(client: MlflowClient, experiment_id: str, winners: Sequence[Winner], scratch: str | None) -> None:
    """A model is never changed or deleted, as it may be registered. One that is overtaken is tagged so."""
    models = {model.tags.get(_STATE): model for model in _logged(client, experiment_id) if model.status == "READY"}
    for winner in winners:
        model = models.pop(winner.state, None)
        tags = {**{column: storable(winner.row[column]) for column in _SHOWN}, "winner": "true", _STATE: winner.state}
        tags[description.NOTE] = description.of_winner(
            winner.row, model.tags.get(description.NOTE, "") if model else ""
        )
        if model is None:
            _create(client, experiment_id, winner, tags, scratch)
            continue
        if not tags.items() <= model.tags.items():
            client.set_logged_model_tags(model.model_id, tags)
        if (folder := local_folder(model.artifact_location)) and not folder.is_dir():
            _upload(client, model, winner, scratch)
    for model in (model for state, model in models.items() if state and model.tags.get("winner") != "false"):
        note = description.of_overtaken(model.tags.get("name", ""), model.tags.get(description.NOTE, ""))
        client.set_logged_model_tags(model.model_id, {"winner": "false", description.NOTE: note})


def fetch_waveform(model_uri: str, uri: str) -> Waveform:
    """That of `models:/name/version`, or of any other URI of a model. None of the model's code is run."""
    client = connecting.to_read(uri)
    with tempfile.TemporaryDirectory() as folder:
        try:
            root = mlflow.artifacts.download_artifacts(_location(model_uri, client), dst_path=folder, tracking_uri=uri)
        except Exception as error:  # MLflow lets through those of every database driver
            raise InputError(f"{shown(model_uri)}: MLflow cannot give it. {explain(error, uri)}") from None
        if not (path := Path(root, "data", WAVEFORM)).is_file():
            raise InputError(f"{shown(model_uri)}: that model is not a waveform.")
        return Waveform.from_json(read_text(path, MAX_BYTES), model_uri)


def _location(model_uri: str, client: MlflowClient) -> str:
    """Given the model's URI itself, MLflow would look in the registry that the environment names."""
    found = get_model_name_and_version(client, model_uri)
    if len(found) == 1:
        return str(client.get_logged_model(found[0]).artifact_location)
    return str(client.get_model_version_download_uri(*found))


def _logged(client: MlflowClient, experiment_id: str) -> Iterator[LoggedModel]:
    token = None
    while True:
        page = client.search_logged_models([experiment_id], page_token=token)
        yield from page
        if not (token := page.token):
            return


def _create(
    client: MlflowClient, experiment_id: str, winner: Winner, tags: dict[str, str], scratch: str | None
) -> None:
    model, row = client.create_logged_model(experiment_id, winner.name, winner.run_id, tags), winner.row
    _upload(client, model, winner, scratch)
    client.log_outputs(winner.run_id, [LoggedModelOutput(model.model_id, 0)])
    names = find_system(row["system"]).metrics
    columns = [column for name in names for column in (name, PREFIX + name) if row.get(column) is not None]
    metrics = [Metric(column, row[column], winner.start_time, 0, model.model_id) for column in columns]
    client.log_batch(winner.run_id, metrics)
    client.finalize_logged_model(model.model_id, "READY")


def _upload(client: MlflowClient, model: LoggedModel, winner: Winner, scratch: str | None) -> None:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        (data := Path(folder, WAVEFORM)).write_text(winner.waveform.to_json(), "utf-8")
        about = mlflow.models.Model(run_id=winner.run_id, model_id=model.model_id)
        path = f"{folder}/model"
        mlflow.pyfunc.save_model(path, "sweep.pyfunc", str(data), mlflow_model=about, pip_requirements=[])
        if local := local_folder(model.artifact_location):  # the client would remember where a moved store was
            shutil.copytree(path, local, dirs_exist_ok=True)
        else:
            client.log_model_artifacts(model.model_id, path)
