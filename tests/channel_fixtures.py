"""Channel files in other tools' layouts, and what reading them should give."""

import itertools
import json

import h5py
import numpy as np
from scipy.io import savemat


def draw(gain_shape, delay_shape, seed=0):
    """Gains as tiny as a ray tracer's, and absolute, unsorted delays."""
    rng = np.random.default_rng(seed)
    gains = 1e-7 * (rng.normal(size=gain_shape) + 1j * rng.normal(size=gain_shape))
    return gains, rng.uniform(1e-6, 3e-6, size=delay_shape)


def assert_paths(paths, realizations, groups=None):
    """`realizations` are pairs of gains and delays, without padding but otherwise raw."""
    realizations = list(realizations)
    assert len(paths) == len(realizations)
    assert (paths.gains.dtype, paths.delays.dtype) == (np.complex64, np.float32)
    assert paths.starts[-1] == len(paths.gains) == len(paths.delays)
    for index, (gains, delays) in enumerate(realizations):
        gains, delays = np.asarray(gains), np.asarray(delays)
        order = np.argsort(delays, kind="stable")
        part = slice(*paths.starts[index : index + 2])
        expected = gains[order] / np.linalg.norm(gains)
        np.testing.assert_allclose(paths.gains[part], expected, atol=1e-6)
        np.testing.assert_allclose(paths.delays[part], delays[order] - delays.min(), atol=1e-12)
    if groups is not None:
        assert paths.groups.tolist() == list(groups)


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value


def save_mat5(path, variables, compress=True):
    """A dict is a struct, a tuple of dicts a struct array, and a list a cell array."""

    def convert(value):
        if isinstance(value, dict):
            return {name: convert(member) for name, member in value.items()}
        if isinstance(value, tuple):
            rows = [tuple(convert(each).values()) for each in value]
            return np.array(rows, dtype=[(name, object) for name in value[0]])
        if isinstance(value, list):
            cells = np.empty(len(value), object)
            for index, each in enumerate(value):
                cells[index] = convert(each)
            return cells
        return _as_matlab(value)

    with path.open("wb") as file:
        savemat(file, convert(variables), do_compression=compress)


def save_mat73(path, variables):
    """The same values as `save_mat5` takes."""
    counter = itertools.count()

    def references(parent, name, values):
        store = parent.file.require_group("#refs#")
        targets = [[write(store, str(next(counter)), value).ref] for value in values]
        return parent.create_dataset(name, data=np.array(targets, dtype=h5py.ref_dtype))

    def write(parent, name, value):
        kind = "double"
        if isinstance(value, dict):
            item, kind = parent.create_group(name), "struct"
            for field, member in value.items():
                write(item, field, member)
        elif isinstance(value, tuple):
            item, kind = parent.create_group(name), "struct"
            for field in value[0]:
                references(item, field, [each[field] for each in value])
        elif isinstance(value, list):
            item, kind = references(parent, name, value), "cell"
        elif np.size(value) == 0:
            item = parent.create_dataset(name, data=np.array(value.shape, np.uint64))
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            data = np.ascontiguousarray(_as_matlab(value).T)
            if np.iscomplexobj(data):
                data = data.view([("real", data.real.dtype), ("imag", data.real.dtype)])
            item = parent.create_dataset(name, data=data, compression="gzip")
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def qd_line(tx, rx, steps):
    """`steps` are pairs of gains and delays."""
    record = {
        "TX": tx,
        "RX": rx,
        "PAA_TX": 0,
        "PAA_RX": 0,
        "Delay": [list(delays) for _, delays in steps],
        "Gain": [list(20 * np.log10(np.abs(gains))) for gains, _ in steps],
        "Phase": [list(np.angle(gains)) for gains, _ in steps],
    }
    return json.dumps(record) + "\n"


def _as_matlab(value):
    array = np.atleast_2d(value)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array
