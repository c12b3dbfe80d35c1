"""A PNG decoder written from the specification, sharing no code with the readers under test."""

import struct
import zlib

import numpy as np

_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
# Adam7 passes: first row, first column, row step, column step.
_PASSES = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
_PASSES += [(1, 0, 2, 1)]


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def decode(data):
    """Return (RGB from 0 to 1, alpha from 0 to 1, bits per sample)."""
    chunks, at = {}, 8
    while at < len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        chunks[kind] = chunks.get(kind, b"") + data[at + 8 : at + 8 + size]
        at += size + 12
    width, height, depth, colour, _, _, interlaced = struct.unpack(">IIBBBBB", chunks[b"IHDR"])
    channels = _CHANNELS[colour]
    stream = iter(zlib.decompress(chunks[b"IDAT"]))
    samples = np.zeros((height, width, channels), int)
    for row, col, down, across in _PASSES if interlaced else [(0, 0, 1, 1)]:
        part = samples[row::down, col::across]
        above = [0] * -(-part.shape[1] * channels * depth // 8)
        for line in part if part.size else ():
            above = _unfiltered(stream, above, max(1, channels * depth // 8))
            bits = np.unpackbits(np.array(above, np.uint8))[: line.size * depth]
            line[:] = bits.reshape(*line.shape, depth) @ 2 ** np.arange(depth)[::-1]

    transparent = chunks.get(b"tRNS", b"")
    if colour == 3:
        palette = np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)
        alphas = np.frombuffer(transparent.ljust(256, b"\xff"), np.uint8)
        return palette[samples[..., 0]] / 255, alphas[samples[..., 0]] / 255, 8
    white, alpha = 2**depth - 1, np.ones((height, width))
    if colour in (4, 6):
        samples, alpha = samples[..., :-1], samples[..., -1] / white
    elif transparent:
        alpha[(samples == np.frombuffer(transparent, ">u2")).all(axis=-1)] = 0
    return np.broadcast_to(samples / white, (height, width, 3)), alpha, depth


def _unfiltered(stream, above, step):
    kind, line = next(stream), []
    for k, b in enumerate(above):
        a, c = (line[k - step], above[k - step]) if k >= step else (0, 0)
        paeth = min((a, b, c), key=lambda value, guess=a + b - c: abs(guess - value))
        line.append((next(stream) + (0, a, b, (a + b) // 2, paeth)[kind]) % 256)
    return line
