"""Putting a stored trial under another link budget, which takes neither training nor measuring."""

import contextlib
from dataclasses import replace

from sweep.points import Point
from sweep.store.folder import Folder
from sweep.store.records import WAVEFORM, DamageError, Record, checksum, read_waveform
from transceiver.systems import find_system
from transceiver.waveform.file import Waveform


def rebudget(record: Record, point: Point, folder: Folder) -> Record:
    """Rewrites a trial's folder for this point. One that is damaged is left for a worker to mend."""
    if record.status != "finished":
        (record := replace(record, point=point)).save(folder)
        return record
    with contextlib.suppress(DamageError):
        system, waveform = find_system(point.system), for_point(read_waveform(folder, record), point)
        settings = system.settings_of(waveform, {})
        measured = system.budgeted(waveform, settings, record.measured)
        again, strict = (one and system.budgeted(waveform, settings, one) for one in (record.again, record.strict))
        record = replace(record, point=point, measured=measured).confirmed_as(again, strict)
        folder.write(WAVEFORM, waveform.measured_as(measured).to_json().encode())
        (record := replace(record, waveform_sha256=checksum(waveform))).save(folder)
    return record


def for_point(waveform: Waveform, point: Point) -> Waveform:
    """With the settings of a point that has the same waveform id, and with what its trial chose."""
    chosen = {key: waveform.settings[key] for key in point.open_choices}
    return waveform.model_copy(update={"settings": point.settings | chosen})
