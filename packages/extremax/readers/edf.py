"""Recordings in the European Data Format: EDF, EDF+, and BioSemi's BDF."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from extremax.readers import tables
from extremax.readers.catalog import Catalog, Index, Variable
from extremax.readers.flags import Flags
from extremax.readers.refusal import Refusal, needing, require_memory
from extremax.store.files import listing

if TYPE_CHECKING:
    import edfio

# The version, two fields of free text, and the date and time of the start.
SIGNATURE = re.compile(
    rb"(?:0 {7}|\xffBIOSEMI).{160}(?:[ \d]\d\D[ \d]\d\D[ \dy]{2}){2}\d", re.DOTALL
)


def open_edf(path: Path, head: bytes, flags: Flags) -> Catalog:
    """List the signals of one sampling rate, in their physical units, and their times."""
    with needing("edf", "EDF or BDF"):
        import edfio

    width = 3 if head[0] == 0xFF else 2
    with warnings.catch_warnings(action="ignore"):  # The notes tell of a file that ends early.
        if width == 3:
            require_memory("this BDF file", 8 * path.stat().st_size, "Save a shorter record.")
        read = edfio.read_bdf if width == 3 else edfio.read_edf
        recording = read(path, header_encoding="latin-1")
        if not recording.signals:
            raise Refusal("the file holds annotations, and no signal.")
        records, stated = recording.num_data_records, int(head[236:244])
        if not records:
            raise Refusal("the file is truncated after its header. Copy or save it again.")
        try:
            unit = f"seconds since {recording.startdatetime}"
        except ValueError:  # The date was made anonymous.
            unit = "seconds"
    signals = dict(zip(tables.unique(list(recording.labels)), recording.signals, strict=True))
    rates = {name: signal.sampling_frequency for name, signal in signals.items()}
    rate, notes = _one_rate(rates, flags)
    if records < stated:
        notes.append(f"The file ends after {records:,} of the {stated:,} records that it states.")
    each = round(rate * recording.data_record_duration)
    onsets = np.arange(records) * recording.data_record_duration
    if head[192:197] in (b"EDF+D", b"BDF+D"):
        onsets = _onsets(path, records, width)

    def times(index: Index) -> np.ndarray:
        record, sample = np.divmod(np.arange(index[0].start, index[0].stop), each)
        return onsets[record] + sample / rate

    shape, dtype = (records * each,), np.dtype(float)
    clock = Variable("time", shape, dtype, times, unit=unit, is_time=True, chunks=(each,))
    kept = [_variable(name, s, shape) for name, s in signals.items() if rates[name] == rate]
    return Catalog([clock, *kept], notes)


def _variable(
    name: str, signal: "edfio.EdfSignal | edfio.BdfSignal", shape: tuple[int, ...]
) -> Variable:
    def load(index: Index) -> np.ndarray:
        rate = signal.sampling_frequency
        return signal.get_data_slice(index[0].start / rate, index[0].stop / rate)

    return Variable(
        name,
        shape,
        np.dtype(float),
        load,
        unit=signal.physical_dimension,
        is_aside=name == "Status",  # BioSemi's triggers.
        chunks=(signal.samples_per_data_record,),
    )


def _one_rate(rates: dict[str, float], flags: Flags) -> tuple[float, list[str]]:
    """The rate of the signals that are asked for, which must share one."""
    asked = [name for name in flags.variables + flags.input_names if name in rates]
    chosen = {rates[name] for name in asked or rates}
    groups = {
        rate: f"{listing((repr(name) for name in rates if rates[name] == rate), 32)} at {rate:g} Hz"
        for rate in sorted(set(rates.values()), reverse=True)
    }
    if len(chosen) > 1:
        raise Refusal(
            f"the signals have different sampling rates: {'; '.join(groups.values())}. Nothing is "
            "resampled, so choose signals of one rate with --variable NAME,NAME."
        )
    del groups[rate := chosen.pop()]
    return rate, [f"Left out, for another sampling rate: {group}." for group in groups.values()]


def _onsets(path: Path, records: int, width: int) -> np.ndarray:
    """When each record of an interrupted recording begins, which edfio does not tell."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:])
        fields = file.read(256 * count)
        labels = np.frombuffer(fields, "S16", count)
        sizes = width * np.frombuffer(fields, "S8", count, 216 * count).astype(int)
        first = next(i for i, label in enumerate(labels) if b"DF Annotations" in label)
        onsets = []
        for record in range(records):
            file.seek(256 * (count + 1) + record * sizes.sum() + sizes[:first].sum())
            onsets.append(float(file.read(sizes[first]).partition(b"\x14")[0]))
    return np.array(onsets) - onsets[0]
