import resource
import signal

import numpy as np
import pytest

from startracker_ros.base.storage import cached, write_atomically


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Returns how many times the index has been built."""
    monkeypatch.setenv("STARTRACKER_CACHE", str(tmp_path / "cache"))
    builds = []

    def load():
        assert (cached("index", lambda: builds.append(1) or {"a": np.arange(50_000)})["a"] == np.arange(50_000)).all()
        return len(builds)

    return load


@pytest.fixture
def full_disk():
    """No file can grow past 1 kB while the returned context lasts."""
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)

    class Full:
        def __enter__(self):
            resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))

        def __exit__(self, *_):
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    yield Full()
    signal.signal(signal.SIGXFSZ, handler)


def test_an_index_is_built_once(load):
    assert [load(), load()] == [1, 1]


@pytest.mark.parametrize("place", [0, 40, 100, 200_000, -30, None])
def test_a_damaged_index_is_never_used(load, tmp_path, place):
    load()
    data = bytearray((tmp_path / "cache/index.npz").read_bytes())
    if place is None:
        del data[1000:]
    else:
        data[place : place + 8] = b"\xff" * 8
    (tmp_path / "cache/index.npz").write_bytes(data)
    assert load() == 2


def test_a_cache_that_cannot_be_written_only_costs_time(load, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert [load(), load()] == [1, 2]
    assert "cannot cache" in caplog.text


def test_a_full_disk_leaves_no_partial_index(load, tmp_path, full_disk):
    with full_disk:
        assert load() == 1
    assert not list((tmp_path / "cache").iterdir())


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, full_disk):
    write_atomically(tmp_path / "camera.yaml", "old")
    with pytest.raises(OSError, match="too large"), full_disk:
        write_atomically(tmp_path / "camera.yaml", "new" * 10_000)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("camera.yaml", "old")]
