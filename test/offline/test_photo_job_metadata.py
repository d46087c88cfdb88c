"""`uw-enhance run` on photos: the EXIF, XMP, orientation and file format that they keep."""

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

from support.command import finish, start, uw
from support.pictures import difference, murky
from uw_enhance_ros import enhance

# EXIF tags
MAKE = 271
ORIENTATION = 274
EXIF_IFD = 0x8769
FOCAL_LENGTH = 37386
MAKER_NOTE = 37500
GPS_IFD = 0x8825
GPS_VERSION = 0
GPS_LATITUDE_REF = 1

JPEG_APP1_MARKER = b"\xff\xe1"


def exif_bytes(tags):
    exif = Image.Exif()
    exif.update(tags)
    return exif.tobytes()


def read_upright(path):
    """Returns the BGR pixels as a viewer shows them, with the EXIF orientation applied."""
    if path.suffix == ".tif":  # OpenCV turns a TIFF upright, whereas Pillow 9 would turn it twice.
        return cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    with path.open("rb") as file, Image.open(file) as image:
        return np.asarray(ImageOps.exif_transpose(image))[..., ::-1]


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("input_suffix", "output_suffix"),
    [(".jpg", ".jpg"), (".jpg", ".png"), (".png", ".tif"), (".tif", ".tif"), (".webp", ".webp")],
)
def test_a_photo_keeps_its_exif_and_is_enhanced_upright(tmp_path, orientation, input_suffix, output_suffix):
    source = tmp_path / f"in{input_suffix}"
    output = tmp_path / f"out{output_suffix}"
    tags = {MAKE: "Nautilus", ORIENTATION: orientation, EXIF_IFD: {FOCAL_LENGTH: 4.5}, GPS_IFD: {GPS_LATITUDE_REF: "S"}}
    Image.fromarray(murky()[..., ::-1]).save(source, exif=exif_bytes(tags))
    # Both options give another result if the photo is not upright.
    uw("run", source, output, "--side-by-side", "--set", "roi_height=0.4")

    with Image.open(output) as image:
        exif = image.getexif()
        assert exif[MAKE] == "Nautilus"
        assert exif.get_ifd(EXIF_IFD)[FOCAL_LENGTH] == 4.5
        assert exif.get_ifd(GPS_IFD)[GPS_LATITUDE_REF] == "S"
    upright = read_upright(source)
    assert difference(read_upright(output), np.hstack([upright, enhance(upright, roi_height=0.4)])).mean() < 4


def test_malformed_exif_gives_an_output_or_an_explanation_depending_on_pillow(tmp_path):
    source = tmp_path / "in.tif"
    Image.fromarray(murky()).save(source, exif=exif_bytes({GPS_IFD: {GPS_VERSION: b"\2\3\0\0"}}))
    # An IFD entry has a tag, a type, a count and a value. The type is changed from BYTE (1) to ASCII (2).
    source.write_bytes(source.read_bytes().replace(b"\0\0\1\0\4\0\0\0\2\3", b"\0\0\2\0\4\0\0\0\2\3"))
    error = finish(start("run", source, tmp_path / "out.tif")).err
    assert "Traceback" not in error
    was_refused = "with its metadata" in error
    assert (tmp_path / "out.tif").exists() != was_refused


def test_a_jpeg_keeps_its_exif_and_xmp_byte_for_byte(tmp_path):
    exif = exif_bytes({ORIENTATION: 6, EXIF_IFD: {MAKER_NOTE: b"maker's own"}})
    xmp = b"http://ns.adobe.com/xap/1.0/\0<x:xmpmeta>pitch</x:xmpmeta>"
    segments = [JPEG_APP1_MARKER + (len(payload) + 2).to_bytes(2, "big") + payload for payload in (exif, xmp)]
    plain = cv2.imencode(".jpg", murky())[1].tobytes()
    (tmp_path / "in.jpg").write_bytes(plain[:2] + b"".join(segments) + plain[2:])

    uw("run", tmp_path / "in.jpg", tmp_path / "out.jpg")
    assert [(tmp_path / "out.jpg").read_bytes().count(segment) for segment in segments] == [1, 1]
    assert cv2.imread(str(tmp_path / "out.jpg"), cv2.IMREAD_UNCHANGED).shape == murky().shape
    assert "no place for EXIF" in uw("run", tmp_path / "in.jpg", tmp_path / "out.bmp").err


def test_jfif_and_heic_are_enhanced_and_keep_their_format_and_exif(tmp_path):
    pytest.importorskip("pillow_heif", reason="needs pillow-heif").register_heif_opener()
    formats = {"a.jfif": "JPEG", "b.HEIC": "HEIF"}
    (tmp_path / "in").mkdir()
    for name, file_format in formats.items():
        photo = Image.fromarray(murky()[..., ::-1])
        photo.save(tmp_path / "in" / name, file_format, quality=95, exif=exif_bytes({MAKE: "Nautilus"}))
    assert "2 of 2 pictures" in uw("run", tmp_path / "in", tmp_path / "out").out
    for name, file_format in formats.items():
        with Image.open(tmp_path / "out" / name) as output, Image.open(tmp_path / "in" / name) as source:
            assert (output.format, output.getexif()[MAKE]) == (file_format, "Nautilus")
            assert difference(np.asarray(output)[..., ::-1], enhance(np.asarray(source)[..., ::-1])).mean() < 4
