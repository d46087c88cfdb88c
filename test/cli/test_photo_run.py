import csv
import os

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

from support.command import on_a_terminal, refused, snapshot, start, uw
from support.pictures import difference, murky, read
from uw_enhance_ros import Enhancer, enhance, metrics
from uw_enhance_ros.offline.table import COLUMNS


def save(path, pixels):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix.lower(), pixels)[1].tobytes())
    return path


def stored(path):
    return cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)


@pytest.mark.parametrize("mode", ["RGBA", "LA", "CMYK"])
def test_a_tiff_gives_what_the_same_png_gives(tmp_path, mode):
    picture = Image.fromarray(np.dstack([murky(), murky()[..., 0] // 3])).convert(mode)
    picture.save(tmp_path / "in.tif", save_all=True, append_images=[picture])
    picture.convert(mode.replace("CMYK", "RGB")).save(tmp_path / "in.png")
    assert "holds 2 pictures" in uw("run", tmp_path / "in.tif", tmp_path / "a.png").err
    uw("run", tmp_path / "in.png", tmp_path / "b.png")
    np.testing.assert_array_equal(stored(tmp_path / "a.png"), stored(tmp_path / "b.png"))


def test_a_folder_keeps_each_picture_of_its_kind(tmp_path):
    frame, folder = murky(), tmp_path / "Tauchgang 1"
    alpha = np.broadcast_to(np.arange(160, dtype=np.uint8), (120, 160))
    kinds = {
        "a 2.PNG": (frame, enhance(frame)),
        "a 10.png": (frame[..., 1], enhance(frame[..., 1])),
        "épave.png": (np.dstack([frame, alpha]), np.dstack([enhance(frame), alpha])),
        "deep.Tif": (frame.astype(np.uint16) * 257, enhance(frame)),
        "deep grey.png": (frame[..., 0].astype(np.uint16) * 257, enhance(frame[..., 0])),
        "=1+1.bmp": (frame[:1, :1], enhance(frame[:1, :1])),
        os.fsdecode(b"z\xff.ppm"): (frame, enhance(frame)),
    }
    for name, (pixels, _) in kinds.items():
        save(folder / name, pixels)
    for name in ("stray.bag", "._a 2.PNG", "broken.jpg"):
        (folder / name).write_text("no picture")
    ran = uw("run", folder, tmp_path / "out", "--metrics", tmp_path / "m.csv")
    assert "7 of 8 pictures" in ran.out and "Skipped 2 other" in ran.out
    assert "broken.jpg cannot be decoded" in ran.err and "with 8 bits" in ran.err
    assert (tmp_path / "out/broken.jpg").read_text() == "no picture"
    for name, (_, expected) in kinds.items():
        np.testing.assert_array_equal(stored(tmp_path / "out" / name), expected, name)
    with (tmp_path / "m.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert tuple(rows[0]) == COLUMNS
    assert [row["topic"] for row in rows[:4]] == ["'=1+1.bmp", "a 2.PNG", "a 10.png", "broken.jpg"]
    assert float(rows[1]["uciqe_out"]) == pytest.approx(metrics.uciqe(enhance(frame)), abs=1e-4)


def test_with_a_rate_a_folder_is_steadied_as_a_video(tmp_path):
    enhancer = Enhancer()
    for number in range(4):
        save(tmp_path / f"in/{number}.png", murky(index=number))
        expected = enhancer.process(murky(index=number), 1 + number / 5)
    uw("run", tmp_path / "in", tmp_path / "out", "--rate", "5")
    np.testing.assert_array_equal(read(tmp_path / "out/3.png"), expected)
    assert difference(expected, enhance(murky(index=3))).any()


def test_twelve_bits_in_sixteen_get_advice_and_a_parameter(tmp_path):
    path = save(tmp_path / "in.png", murky().astype(np.uint16) << 4)
    assert "significant_bits" in uw("run", path, tmp_path / "dark.png").err
    uw("run", path, tmp_path / "out.png", "--set", "significant_bits=12")
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky()))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("first", "second"), [(".jpg", ".jpg"), (".jpg", ".png"), (".png", ".tif"), (".tif", ".tif"), (".webp", ".webp")]
)
def test_a_photo_keeps_its_exif_and_is_enhanced_the_way_up_that_it_is_seen(tmp_path, orientation, first, second):
    exif = Image.Exif()
    exif.update({271: "Nautilus", 274: orientation, 0x8769: {37386: 4.5}, 0x8825: {1: "S"}})
    source, target = tmp_path / f"in{first}", tmp_path / f"out{second}"
    Image.fromarray(murky()[..., ::-1]).save(source, exif=exif.tobytes())
    uw("run", source, target, "--side-by-side", "--set", "roi_height=0.4")

    def seen(path):
        if path.suffix == ".tif":  # Pillow 9 turns these twice.
            return stored(path)
        with path.open("rb") as file, Image.open(file) as image:
            return np.asarray(ImageOps.exif_transpose(image))[..., ::-1]

    with Image.open(target) as image:
        kept = image.getexif()
        assert (kept[271], kept.get_ifd(0x8769)[37386], kept.get_ifd(0x8825)[1]) == ("Nautilus", 4.5, "S")
    expected = np.hstack([seen(source), enhance(seen(source), roi_height=0.4)])
    assert difference(seen(target), expected).mean() < 4


def test_a_photo_whose_exif_cannot_be_written_gets_a_sentence_where_pillow_cannot_mend_it(tmp_path):
    exif = Image.Exif()
    exif.update({0x8825: {0: b"\2\3\0\0"}})
    Image.fromarray(murky()).save(tmp_path / "in.tif", exif=exif.tobytes())
    whole = (tmp_path / "in.tif").read_bytes()
    (tmp_path / "in.tif").write_bytes(whole.replace(b"\0\0\1\0\4\0\0\0\2\3", b"\0\0\2\0\4\0\0\0\2\3"))  # Text for bytes
    error = start("run", tmp_path / "in.tif", tmp_path / "out.tif").communicate(timeout=60)[1]
    assert "Traceback" not in error and ("with its metadata" in error) != (tmp_path / "out.tif").exists()


def test_a_jpeg_keeps_exif_and_xmp_byte_for_byte(tmp_path):
    exif = Image.Exif()
    exif.update({274: 6, 0x8769: {37500: b"maker's own"}})
    payloads = exif.tobytes(), b"http://ns.adobe.com/xap/1.0/\0<x:xmpmeta>pitch</x:xmpmeta>"
    segments = [b"\xff\xe1" + (len(data) + 2).to_bytes(2, "big") + data for data in payloads]
    plain = cv2.imencode(".jpg", murky())[1].tobytes()
    (tmp_path / "in.jpg").write_bytes(plain[:2] + b"".join(segments) + plain[2:])
    uw("run", tmp_path / "in.jpg", tmp_path / "out.jpg")
    assert all((tmp_path / "out.jpg").read_bytes().count(segment) == 1 for segment in segments)
    assert stored(tmp_path / "out.jpg").shape == murky().shape
    assert "no place for EXIF" in uw("run", tmp_path / "in.jpg", tmp_path / "out.bmp").err


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("missing.mp4 out.mp4", "does not exist"),
        ("text.mp4 out.mp4", "not a video"),
        ("text.png out.png", "cannot be decoded"),
        ("empty out", "holds no images"),
        ("in/a.png out.mp4", "end the output's name with"),
        ("in out.mp4", "the output is a folder too"),
        ("in/a.png text.png", "--force"),
        ("in/a.png out.png --metrics text.png", "--force"),
        ("in/a.png out.png --metrics out.png", "collides"),
        ("in/a.png out.png --metrics in/a.png --force", "would change the input"),
        ("in/a.png in/a.png --force", "would change the input"),
        ("in/a.png link.png --force", "would change the input"),
        ("in/a.png in --force", "would change the input"),
        ("in . --force", "would change the input"),
        ("in in/out", "would change the input"),
        ("links in --force", "would change the input"),
        ("in text.png/x", "which is a file"),
        ("in out --metrics out/a.png", "collides"),
        ("in out --replace", "--replace is for a bag"),
        ("in out --method rhgs", "Did you mean 'rghs'"),
        ("in out --set strenght=1", "Did you mean 'strength'"),
        ("in out --set strength=2", "from 0 to 1"),
        ("in out --set strength", "name=value"),
        ("in out --params-file none.yaml", "Cannot read"),
    ],
)
def test_a_mistake_gets_a_sentence_and_changes_nothing(tmp_path, monkeypatch, words, reason):
    if words.startswith("text.mp4"):
        pytest.importorskip("av", reason="needs PyAV")
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "in/a.png", murky())
    for name in ("empty", "links"):
        (tmp_path / name).mkdir()
    for name in ("link.png", "links/a.png"):
        (tmp_path / name).symlink_to(tmp_path / "in/a.png")
    for name in ("text.mp4", "text.png"):
        (tmp_path / name).write_text("no picture")
    before = snapshot(tmp_path)
    assert reason in refused("run", *words.split())
    assert snapshot(tmp_path) == before


def test_the_progress_bar_shows_only_on_a_terminal(tmp_path):
    for number in range(10):
        save(tmp_path / f"in/{number}.png", murky(index=number))
    assert start("run", tmp_path / "in", tmp_path / "quiet").communicate(timeout=60)[1] == ""
    shown = on_a_terminal("run", tmp_path / "in", tmp_path / "out")[1]
    assert "/10 [" in shown and "<00:0" in shown and "frames/s" in shown
