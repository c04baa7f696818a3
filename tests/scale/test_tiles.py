import os
import tempfile

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from scenes import noisy, psnr, scene, striped

from napari_mltl2p import DetectorProfile, Marks, Settings, restore
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.scale import fits_in_memory, planning, restore_tiled

TRUTH = scene(96, 144, 24)
DATA = striped(TRUTH)
DATA[:, 47], DATA[:9, :30] = 0, np.nan
INSIDE = np.s_[9:]


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(planning, "TILE_SIDES", (48,))


def test_tiles_match_the_untiled_result_and_leave_no_seams():
    whole, tiled = restore(DATA), restore_tiled(DATA, Settings())
    clean = np.asarray(tiled.clean)
    assert np.array_equal(np.isnan(clean), np.isnan(DATA))
    assert psnr(clean[INSIDE], TRUTH[INSIDE]) > psnr(whole.clean[INSIDE], TRUTH[INSIDE]) - 0.1
    for seam in (np.s_[47:49], np.s_[9:, 95:97]):
        assert psnr(clean[seam], TRUTH[seam]) > psnr(whole.clean[seam], TRUTH[seam]) - 0.3
    assert psnr(tiled.stripes[INSIDE], whole.stripes[INSIDE]) > 50
    np.testing.assert_allclose(clean + tiled.stripes + tiled.residual, DATA, atol=1e-5)
    np.testing.assert_allclose(tiled.clean[3::7, 40::9], clean[3::7, 40::9], atol=1e-5)


def test_tiles_and_regions_take_marks_and_a_profile_as_the_whole_does():
    offset = np.random.default_rng(0).normal(0, 0.1, DATA.shape[1:])
    profile = DetectorProfile(1 + 0 * offset, offset, offset > 0.3, 0 * offset, 0 * offset)
    data = (DATA[9:49, :96] + offset[:96]).astype(np.float32)
    marks = Marks(data.shape).with_bad(at=np.s_[:, 49, :]).with_kept(at=np.s_[5:30, 38:60, 3:9])
    given = {
        "marks": marks.with_skipped([0]),
        "detector": profile.lined_up(data.shape, whole=DATA.shape),
    }
    settings, kept = Settings().changed({"phase2.iterations": 1}), marks.kept()
    restorer, region = Restorer(data, **given), np.s_[10:26, 44:52]
    *_, whole = restorer.steps(settings)
    *_, preview = restorer.steps(settings, region=region)
    tiled = restore_tiled(data, settings, **given)
    assert tiled.findings == whole.findings
    for part, window in ((tiled, np.s_[:]), (preview, region)):
        clean = np.asarray(part.clean)
        assert psnr(clean, whole.clean[window]) > 40
        np.testing.assert_allclose(
            clean[kept[window]], whole.clean[window][kept[window]], atol=1e-3
        )
        assert not np.asarray(part.stripes)[kept[window]].any()


def test_tiles_straighten_a_bent_response_as_the_whole_does():
    curvature = np.random.default_rng(0).normal(0, 0.3, TRUTH.shape[1:])
    data = noisy(TRUTH + curvature * (TRUTH - 0.5) ** 2, 0.01)
    whole, tiled = restore(data), restore_tiled(data, Settings())
    assert any(c.kind == "nonlinearity" and c.applied for c in tiled.corrections)
    assert psnr(np.asarray(tiled.stripes), whole.stripes) > 55


def test_a_large_cube_is_never_read_whole():
    large = np.tile(DATA, (6, 1, 1))

    class Watched:
        shape, dtype, most = large.shape, large.dtype, 0

        def __getitem__(self, key):
            self.most = max(self.most, large[key].size)
            return large[key]

    watched = Watched()
    restore_tiled(watched, Settings(angle=0))
    assert 0 < watched.most < large.size / 2


def test_the_temporary_files_go_with_the_result(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    clean = restore_tiled(DATA[:48, :48], Settings()).clean
    assert list(tmp_path.glob("mltl2p-*/*"))
    del clean
    assert not list(tmp_path.iterdir())


def test_memory_is_judged_before_any_work():
    assert fits_in_memory(DATA.shape, Settings())
    assert not fits_in_memory((2300, 2300, 200), Settings(), memory=2 * 10**9)
    with pytest.raises(MemoryError, match=r"need about .* MB is allowed\. Allow more"):
        restore_tiled(DATA, Settings(), memory=50 * 10**6, progress=pytest.fail)


def test_a_cluster_that_loses_a_worker_gives_the_same_result():
    expected = np.asarray(restore_tiled(DATA, Settings()).clean)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        before = set(client.run(os.getpid).values())
        victims = [min(before)]

        def kill_once(label, done, total):
            if label == "tiles" and 0 < done < total and victims:
                psutil.Process(victims.pop()).kill()

        clean = np.asarray(restore_tiled(DATA, Settings(), progress=kill_once).clean)
        assert not victims
        assert cluster.scheduler.n_tasks > 6
    assert np.array_equal(clean, expected, equal_nan=True)
