"""`uw-enhance run` on a photo or a folder of photos: the pixels that come out."""

import itertools
import os

import cv2
import numpy as np
import pytest
from PIL import Image

from support.command import read_table, refused, uw
from support.pictures import difference, murky, read
from uw_enhance_ros import Enhancer, enhance, metrics
from uw_enhance_ros.offline.table import COLUMNS


def save(path, pixels):
    """Like cv2.imwrite, but it takes any file name and makes the folder."""
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix.lower(), pixels)[1].tobytes())
    return path


def read_unchanged(path):
    """Reads a photo with its own channels and bit depth, under any file name."""
    return cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)


@pytest.mark.parametrize(("tiff_mode", "png_mode"), [("RGBA", "RGBA"), ("LA", "LA"), ("CMYK", "RGB")])
def test_the_first_page_of_a_tiff_gives_what_the_same_png_gives(tmp_path, tiff_mode, png_mode):
    picture = Image.fromarray(np.dstack([murky(), murky()[..., 0] // 3])).convert(tiff_mode)
    picture.save(tmp_path / "in.tif", save_all=True, append_images=[picture])
    picture.convert(png_mode).save(tmp_path / "in.png")
    assert "holds 2 pictures" in uw("run", tmp_path / "in.tif", tmp_path / "from_tiff.png").err
    uw("run", tmp_path / "in.png", tmp_path / "from_png.png")
    np.testing.assert_array_equal(read_unchanged(tmp_path / "from_tiff.png"), read_unchanged(tmp_path / "from_png.png"))


def test_each_photo_of_a_folder_keeps_its_name_and_channels_and_gets_a_row_in_the_table(tmp_path):
    colour = murky()
    grey = colour[..., 1]
    alpha = np.broadcast_to(np.arange(1, 161, dtype=np.uint8), (120, 160))
    input_and_expected = {
        "a 2.PNG": (colour, enhance(colour)),
        "a 10.png": (grey, enhance(grey)),
        "épave.png": (np.dstack([colour, alpha]), np.dstack([enhance(colour), alpha])),
        "deep.Tif": (colour.astype(np.uint16) * 257, enhance(colour)),
        "deep grey.png": (grey.astype(np.uint16) * 257, enhance(grey)),
        "=1+1.bmp": (colour[:1, :1], enhance(colour[:1, :1])),  # A spreadsheet would take this name for a formula.
        os.fsdecode(b"z\xff.ppm"): (colour, enhance(colour)),  # This name is not valid UTF-8.
    }
    folder = tmp_path / "Tauchgang 1"
    for name, (pixels, _) in input_and_expected.items():
        save(folder / name, pixels)
    for name in ("stray.bag", "._a 2.PNG", "broken.jpg"):
        (folder / name).write_text("no picture")

    result = uw("run", folder, tmp_path / "out", "--metrics", tmp_path / "m.csv")
    assert "7 of 8 pictures" in result.out and "Skipped 2 other" in result.out
    assert "broken.jpg cannot be decoded" in result.err and "with 8 bits" in result.err
    assert (tmp_path / "out/broken.jpg").read_text() == "no picture"
    for name, (_, expected) in input_and_expected.items():
        np.testing.assert_array_equal(read_unchanged(tmp_path / "out" / name), expected, name)
    rows = read_table(tmp_path / "m.csv")
    assert tuple(rows[0]) == COLUMNS
    assert [row["topic"] for row in rows[:4]] == ["'=1+1.bmp", "a 2.PNG", "a 10.png", "broken.jpg"]
    assert float(rows[1]["uciqe_out"]) == pytest.approx(metrics.uciqe(enhance(colour)), abs=1e-4)


def test_with_a_rate_a_folder_is_smoothed_as_a_video(tmp_path):
    enhancer = Enhancer()
    for number in range(4):
        save(tmp_path / f"in/{number}.png", murky(index=number))
        last_of_video = enhancer.process(murky(index=number), 1 + number / 5)
    uw("run", tmp_path / "in", tmp_path / "out", "--rate", 5)
    np.testing.assert_array_equal(read(tmp_path / "out/3.png"), last_of_video)
    assert difference(last_of_video, enhance(murky(index=3))).any()


@pytest.mark.parametrize("method", ["auto", "icm", "hist_eq"])
def test_with_uniform_a_spot_has_the_same_colour_in_every_photo(tmp_path, method):
    """Five photos overlap by half, along a strip of seabed whose tint changes from end to end."""
    tint = np.linspace([1, 0.6, 0.5], [0.6, 1, 1.2], 480)
    strip = (murky(480, 120) * tint).clip(0, 255).astype(np.uint8)
    for number in range(5):
        save(tmp_path / f"in/{number}.png", strip[:, 80 * number : 80 * number + 160])

    def worst_mismatch_in_overlaps(output_name, *flags):
        uw("run", tmp_path / "in", tmp_path / output_name, "--method", method, *flags)
        photos = [read(tmp_path / output_name / f"{number}.png") for number in range(5)]
        assert difference(photos[2], strip[:, 160:320]).mean() > 10, "the photos are enhanced at all"
        return max(difference(left[:, 80:], right[:, :80]).mean() for left, right in itertools.pairwise(photos))

    assert worst_mismatch_in_overlaps("uniform", "--uniform") < 0.1
    assert worst_mismatch_in_overlaps("separate") > 3


def test_twelve_bit_samples_in_a_sixteen_bit_file_get_advice_that_works(tmp_path):
    path = save(tmp_path / "in.png", murky().astype(np.uint16) << 4)
    assert "significant_bits" in uw("run", path, tmp_path / "dark.png").err
    uw("run", path, tmp_path / "out.png", "--set", "significant_bits=12")
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky()))


def test_a_camera_raw_file_is_refused_with_the_advice_to_develop_it(tmp_path):
    raw = save(tmp_path / "in/a.tif", murky()).rename(tmp_path / "in/a.DNG")
    assert "develop it first" in refused("run", raw, tmp_path / "a.jpg")
    assert "develop it first" in refused("run", raw.parent, tmp_path / "out")
    assert "develop it first" in refused("compare", raw, "--out", tmp_path / "report.html")
