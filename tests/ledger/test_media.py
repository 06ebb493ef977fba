import shutil

import numpy as np
import pytest

from sonarmix import open_recording
from sonarmix.errors import InputError
from sonarmix.ledger import media
from sonarmix.recordings.clips import write_small_clip
from sonarmix.recordings.squeeze import squeeze, unsqueeze
from tests.camp import salmon


def frames_of(blocks):
    return np.concatenate([block.pixels.astype(float) for block in blocks])


def test_real_frames_take_under_a_quarter_and_change_by_less_than_they_flicker(reference_data, tmp_path):
    recording, path = open_recording(reference_data / "aris" / "sample.aris"), tmp_path / "clip.h5"
    blocks = media.cut(recording, media.Excerpt(0, 5, 4, 22))
    write_small_clip(path, blocks)
    clip, exact = open_recording(path), frames_of(blocks)
    assert path.stat().st_size < exact.size / 4
    flicker = np.sqrt(exact.var(axis=0, ddof=1).mean())
    error_of_averaging_fours = np.sqrt(exact[:, :1900].reshape(6, -1, 4, 48).var(axis=2).mean())
    assert (frames_of(clip.blocks()) - exact).std() < min(flicker, error_of_averaging_fours)
    assert np.array_equal(*(np.concatenate([block.times for block in one]) for one in (blocks, clip.blocks())))
    assert clip.geometry.ranges_m == pytest.approx(blocks[0].geometry.ranges_m)
    assert np.array_equal(frames_of(clip.blocks(2, 4)), frames_of(clip.blocks())[2:4])


@pytest.mark.parametrize("shape", [(1, 1, 2), (3, 13, 7), (35, 2000, 8)], ids=["tiny", "odd", "taller than a JPEG"])
def test_frames_of_any_shape_come_back_in_order(shape):
    pixels = np.broadcast_to(np.linspace(0, 255, shape[0]).astype(np.uint8)[:, None, None], shape)
    back = unsqueeze(*squeeze(pixels), shape)
    assert np.median(back, axis=(1, 2)) == pytest.approx(pixels[:, 0, 0], abs=20 if shape[1] < 100 else 3)


def test_damaged_media_give_a_message_and_are_made_again_and_only_the_ledgers_own_are_removed(camp):
    camp.record(fish=[salmon()], seconds=14)
    camp.update()
    unknown = shutil.copytree(next(camp.ledger.clips.iterdir()), camp.ledger.clips / "20240714-120000-0123abcd")

    def own(column):
        table = "fish" if column == "clip" else "recordings"
        return camp.ledger.clip_path(camp.sql(f"SELECT max({column}) FROM {table}")[0][0])

    def holed(content):
        return content[: len(content) // 2] + bytes(300) + content[len(content) // 2 + 300 :]

    for column, damage, read in [
        ("echogram", lambda content: content[:-100], None),
        ("echogram", holed, media.read_echogram),
        ("clip", lambda content: b"", None),
        ("clip", holed, media.read_clip),
    ]:
        own(column).write_bytes(damage(own(column).read_bytes()))
        if read:
            with pytest.raises(InputError, match="damaged"):
                read(own(column))
        assert camp.update().tracked == 1
        assert media.read_clip(own("clip")) and len(media.read_echogram(own("echogram")).frames) == 70
    assert camp.update().tracked == 0
    assert set(camp.ledger.clips.iterdir()) == {unknown, own("echogram").parent}


def test_a_merge_brings_the_pictures_of_recordings_that_only_the_other_laptop_tracked(camp, second_laptop, cli):
    other = second_laptop(camp)
    camp.record(fish=[salmon()], seconds=14)
    other.update()
    assert cli("merge", camp.season, other.season).status == 0
    assert camp.update().tracked == 0 and len(list(camp.ledger.clips.glob("*/track-*.h5"))) >= 1
