"""Write tags and frames in every format, from its description and not from its reader."""

import struct

import h5py
import numpy as np
import scipy.io

PICOHARP, HYDRAHARP_V1, HYDRAHARP, MULTIHARP = 0x00010003, 0x00010004, 0x01010004, 0x00010007


def ptu_header(record_type, n_records, global_resolution, resolution, comment="simulated"):
    def tag(name, kind, value):
        return struct.pack("<32siI", name.encode(), -1, kind) + value

    def integer(name, value):
        return tag(name, 0x10000008, struct.pack("<q", value))

    def text(name, value):
        padded = value.encode().ljust(len(value) // 8 * 8 + 8, b"\0")
        return tag(name, 0x4001FFFF, struct.pack("<q", len(padded))) + padded

    return b"".join(
        [
            b"PQTTTR\0\0" + b"1.0.00\0\0",
            text("File_GUID", "{00000000-0000-0000-0000-000000000000}"),
            text("File_Comment", comment),
            integer("Measurement_Mode", record_type >> 8 & 0xFF),
            integer("Measurement_SubMode", 0),
            integer("TTResultFormat_TTTRRecType", record_type),
            integer("TTResultFormat_BitsPerRecord", 32),
            integer("TTResult_NumberOfRecords", n_records),
            tag("MeasDesc_GlobalResolution", 0x20000008, struct.pack("<d", global_resolution)),
            tag("MeasDesc_Resolution", 0x20000008, struct.pack("<d", resolution)),
            tag("Header_End", 0xFFFF0008, bytes(8)),
        ]
    )


def _with_overflows(records, wraps, overflow, most):
    """Put overflow records, each for at most `most` wraps, before the records that need them."""
    steps = np.diff(wraps, prepend=0)
    places = np.flatnonzero(steps)
    needed = -(-steps[places] // most)
    counts = np.full(needed.sum(), most)
    counts[np.cumsum(needed) - 1] = steps[places] - most * (needed - 1)
    marks = overflow | (counts if most > 1 else 0 * counts)
    return np.insert(records, np.repeat(places, needed), marks).astype("<u4")


def t2_records(channels, ticks, family=MULTIHARP):
    channels = np.asarray(channels, np.int64)
    if family == PICOHARP:
        wraps, rest = np.divmod(ticks, 210_698_240)
        return _with_overflows(channels << 28 | rest, wraps, 15 << 28, 1)
    wraps, rest = np.divmod(ticks, 33_552_000 if family == HYDRAHARP_V1 else 2**25)
    records = np.where(channels == 0, 1 << 31, (channels - 1) << 25) | rest
    return _with_overflows(records, wraps, 127 << 25, 1 if family == HYDRAHARP_V1 else 2**25 - 1)


def ptu_t2(path, channels, times, family=MULTIHARP, *, tick=1, stated=None, comment="simulated"):
    records = t2_records(channels, times // tick, family)
    count = len(records) if stated is None else stated
    header = ptu_header(family | 0x200, count, tick * 1e-12, tick * 1e-12, comment)
    path.write_bytes(header + records.tobytes())


def ptu_t3(path, channels, times, family=MULTIHARP, *, period=100_000, tick=25):
    channels, (syncs, fine) = np.asarray(channels, np.int64), np.divmod(times, period)
    if family == PICOHARP:
        records = channels << 28 | fine // tick << 16 | syncs % 2**16
        records = _with_overflows(records, syncs >> 16, 15 << 28, 1)
    else:
        records = (channels - 1) << 25 | fine // tick << 10 | syncs % 1024
        most = 1 if family == HYDRAHARP_V1 else 1023
        records = _with_overflows(records, syncs >> 10, 127 << 25, most)
    header = ptu_header(family | 0x300, len(records), period * 1e-12, tick * 1e-12)
    path.write_bytes(header + records.tobytes())


def swabian_records(channels, times, kinds=0):
    records = np.zeros(len(times), "u1,u1,<u2,<i4,<i8")
    records["f0"], records["f3"], records["f4"] = kinds, channels, times
    return records


def swabian(path, channels, times, kinds=0):
    swabian_records(channels, times, kinds).tofile(path)


QUTOOLS_HEADER = bytes.fromhex("87b391fa") + bytes(36)


def qutools_records(channels, times):
    records = np.zeros(len(times), "<i8,<u2")
    records["f0"], records["f1"] = times, channels
    return records


def qutools(path, channels, times):
    path.write_bytes(QUTOOLS_HEADER + qutools_records(channels, times).tobytes())


def photon_hdf5(path, channels, times, spots=1):
    with h5py.File(path, "w") as file:
        for spot in range(spots):
            own = channels % spots == spot
            group = file.create_group(f"photon_data{spot if spots > 1 else ''}")
            group["timestamps"], group["detectors"] = times[own], channels[own].astype("u1")
            group["timestamps_specs/timestamps_unit"] = 1e-12


def text(path, channels, times):
    lines = (f"{time},{channel}\n" for channel, time in zip(channels, times, strict=True))
    path.write_text("time (ps),channel\n" + "".join(lines))


def spreadsheet_text(path, channels, times):
    rows = zip(channels, times // 1000, times % 1000, strict=True)
    lines = "".join(f"{channel};{ns},{ps:03}\r\n" for channel, ns, ps in rows)
    path.write_bytes(f"Messung 7\r\n\r\nKanal;Zeit [ns]\r\n{lines}".encode("utf-16"))


def npy(path, channels, times):
    with path.open("wb") as file:
        np.save(file, np.rec.fromarrays([channels, times], names="channel,time_ps"))


def npz(path, **arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.create_group("run").update(arrays)


def matlab_5(path, **arrays):
    scipy.io.savemat(path, arrays, appendmat=False)


def matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_(array.dtype.name)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def csv_frames(path, rows, cols):
    names = [f"row{k}" for k in range(rows.shape[1])] + [f"col{k}" for k in range(cols.shape[1])]
    np.savetxt(path, np.hstack([rows, cols]), "%d", ",", header=",".join(names), comments="")
