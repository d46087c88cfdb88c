"""Folders for photogrammetry and for training: masks and labels, `--uniform` over a whole run, and `--copy-others`."""

import cv2
import numpy as np
import pytest
from PIL import Image

from support.command import read_table, refused, snapshot, uw
from support.pictures import difference, murky, noise, read
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import to_bytes

pytestmark = pytest.mark.usefixtures("jobs_in_this_process")

MASK = cv2.circle(np.zeros((120, 160), np.uint8), (80, 60), 50, 255, cv2.FILLED)
CLASSES = np.repeat(np.arange(20, dtype=np.uint8), 8)[None].repeat(120, axis=0)
GREEN = to_bytes(murky(index=100) * [0.5, 1, 0.4])


def save(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    assert cv2.imwrite(str(path), pixels)
    return path


def outputs(folder):
    return {name: content for name, content in snapshot(folder).items() if not name.startswith(".uw-enhance")}


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("images/a.jpg.png", MASK),  # COLMAP, with the images' folder as its mask_path
        ("anywhere/a.jpg.png", MASK),
        ("anywhere/camera_mask.png", MASK),
        ("masks/a.png", MASK),
        ("masks/cam0/a.jpg.png", cv2.blur(MASK, (5, 5))),
        ("segmentations/a.jpg.png", CLASSES),  # OpenSfM
        ("images/a_mask.JPG", MASK),  # ODM
        ("images/a_mask.png", noise(120, 160)),  # Metashape. Beside its photo, the name is enough.
        ("mask/a.jpg", MASK),
        ("images/a.png", CLASSES),
        ("SegmentationClass/a.png", cv2.applyColorMap(12 * CLASSES, cv2.COLORMAP_JET)),  # VOC
        ("annotations/training/a.png", noise(120, 160) % 5),
        ("gtFine/train/city/a_instanceIds.png", CLASSES * np.uint16(1000)),
        ("trainannot/a.png", CLASSES),
        ("targets/img/0.png", CLASSES * 7 % 12),
        ("train_masks/a.bmp", MASK // 255),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("flags", [["--uniform"], ["--rate", 5], ["--method", "survey"]], ids=lambda flags: flags[0])
def test_a_mask_or_label_is_copied_and_changes_no_photo(tmp_path, name, pixels, flags):
    source = tmp_path / "set"
    save(source / "images/a.jpg", murky())
    save(source / "images/b.jpg", GREEN)
    uw("run", source, tmp_path / "without", *flags)
    label = save(source / name, pixels)
    result = uw("run", source, tmp_path / "with", *flags, "--metrics", tmp_path / "m.csv")
    assert "Copied 1 masks or labels" in result.out and not result.err
    assert (tmp_path / "with" / name).read_bytes() == label.read_bytes()
    assert outputs(tmp_path / "without").items() <= outputs(tmp_path / "with").items()
    assert [row["topic"] for row in read_table(tmp_path / "m.csv")] == ["a.jpg", "b.jpg"]


@pytest.mark.parametrize(
    "name", ["diver_mask.jpg", "diver_mask.png", "a.jpg.png", "masks/a.png", "labels/a.jpg", "dive_seg2/a.png"]
)
@pytest.mark.parametrize("pixels", [murky(), murky()[..., 1] // 12], ids=["colour", "dark mono"])
def test_a_photo_whose_name_only_sounds_like_a_mask_is_enhanced(tmp_path, name, pixels):
    path = save(tmp_path / "in" / name, pixels)
    uw("run", tmp_path / "in", tmp_path / "out")
    assert difference(read(tmp_path / "out" / name), read(path)).mean() > 5


@pytest.mark.parametrize("darkest", [0, 100])
def test_a_featureless_photo_is_not_taken_for_a_label(tmp_path, darkest):
    save(tmp_path / "in/a.png", CLASSES // 3 + darkest)
    assert "1 of 1 pictures enhanced" in uw("run", tmp_path / "in", tmp_path / "out").out


def test_a_palette_label_among_named_files_is_copied_but_one_that_is_named_alone_is_enhanced(tmp_path):
    photo, label = save(tmp_path / "a.jpg", murky()), tmp_path / "a_label.png"
    image = Image.fromarray(CLASSES)
    image.putpalette(noise(768).tolist())
    image.save(label)
    uw("run", photo, label, tmp_path / "out")
    uw("run", label, tmp_path / "alone.png")
    assert (tmp_path / "out/a_label.png").read_bytes() == label.read_bytes() != (tmp_path / "alone.png").read_bytes()


@pytest.fixture
def card(tmp_path):
    """The same photo lies in two folders, beside very different ones."""
    for folder, other in ("100GOPRO", murky(index=200)), ("101GOPRO", GREEN):
        save(tmp_path / f"card/{folder}/same.png", murky())
        save(tmp_path / f"card/{folder}/{folder}.png", other)
    return tmp_path / "card"


def test_uniform_gives_one_correction_to_all_folders_and_files_of_a_run(tmp_path, card):
    loose = save(tmp_path / "loose.png", murky())
    uw("run", card, loose, tmp_path / "out", "--uniform")
    results = {
        (tmp_path / "out" / name).read_bytes()
        for name in ("card/100GOPRO/same.png", "card/101GOPRO/same.png", "loose.png")
    }
    assert len(results) == 1 and difference(read(tmp_path / "out/loose.png"), murky()).mean() > 10
    assert "other settings" in uw("run", card, loose, tmp_path / "out", code=1).err


def test_a_folder_that_is_added_later_gets_the_correction_of_the_earlier_ones(tmp_path, card):
    uw("run", card, tmp_path / "out", "--uniform")
    save(card / "102GOPRO/same.png", murky())
    save(card / "102GOPRO/blue.png", to_bytes(murky() * [1.4, 0.7, 0.2]))
    result = uw("run", card, tmp_path / "out", "--uniform")
    assert "1 done, 2 skipped" in result.out and not result.err
    assert snapshot(tmp_path / "out/102GOPRO/same.png") == snapshot(tmp_path / "out/100GOPRO/same.png")


def test_another_card_gets_the_correction_of_its_output_folder_unless_it_is_forced(tmp_path, card):
    output = tmp_path / "out"
    uw("run", card / "100GOPRO", save(tmp_path / "loose.png", GREEN), output, "--uniform")
    uw("run", card / "101GOPRO", output, "--uniform")
    assert snapshot(output / "101GOPRO/same.png") == snapshot(output / "100GOPRO/same.png")
    uw("run", card / "101GOPRO", output, "--uniform", "--force")
    assert snapshot(output / "101GOPRO/same.png") != snapshot(output / "100GOPRO/same.png")


def test_with_uniform_16_bit_photos_share_their_exposure(tmp_path):
    dim = murky().astype(np.uint16) * 15
    with_lamp = dim.copy()
    with_lamp[:, 120:] *= 3
    save(tmp_path / "in/a.png", dim)
    save(tmp_path / "in/b.png", with_lamp)
    uw("run", tmp_path / "in", tmp_path / "out", "--uniform", "--method", "gray_world")
    first, second = read(tmp_path / "out/a.png"), read(tmp_path / "out/b.png")
    assert np.array_equal(first[:, :120], second[:, :120]) and 170 < np.percentile(second[:, 120:], 90) < 255


@pytest.fixture
def yolo_set(tmp_path):
    root = tmp_path / "set"
    save(root / "images/train/a.png", murky())
    (root / "labels/train").mkdir(parents=True)
    (root / "labels/val").mkdir()
    for name in ("data.yaml", "labels/train/a.txt", "images/train/_annotations.coco.json", ".gitignore"):
        (root / name).write_text(f"content of {name}")
    return root


@pytest.mark.parametrize("named", ["the folder", "its entries", "a folder of photos"])
def test_with_copy_others_a_set_comes_out_whole(tmp_path, yolo_set, named):
    root = yolo_set / "images/train" if named == "a folder of photos" else yolo_set
    inputs = sorted(root.iterdir()) if named == "its entries" else [root]
    result = uw("run", *inputs, tmp_path / "out", "--copy-others")
    assert "Skipped" not in result.out and not result.err
    (photo,) = (name for name in snapshot(root) if name.endswith("a.png"))
    assert outputs(tmp_path / "out") | {photo: b""} == snapshot(root) | {photo: b""}
    np.testing.assert_array_equal(read(tmp_path / "out" / photo), enhance(murky()))


def test_other_files_can_be_added_to_a_finished_batch_and_an_edited_copy_is_kept(tmp_path, yolo_set):
    command = "run", yolo_set, tmp_path / "out"
    uw(*command)
    assert "Copied 4 other files" in uw(*command, "--copy-others").out
    (tmp_path / "out/data.yaml").write_text("edited")
    assert "data.yaml differs" in uw(*command, "--copy-others").err
    assert (tmp_path / "out/data.yaml").read_text() == "edited"
    uw(*command, "--copy-others", "--force")
    assert (tmp_path / "out/data.yaml").read_text() == "content of data.yaml"


def test_a_folder_of_photos_resumes_without_copy_others(tmp_path, yolo_set):
    command = "run", yolo_set / "images/train", tmp_path / "out"
    uw(*command, "--copy-others")
    assert "0 done, 1 skipped" in uw(*command).out


def test_with_copy_others_a_folder_of_images_that_cannot_be_enhanced_is_copied(tmp_path, yolo_set):
    depth_map = save(yolo_set / "depth/a.tif", np.ones((4, 4), np.float32))
    assert "kept unchanged" in uw("run", yolo_set, tmp_path / "out", "--copy-others").err
    assert (tmp_path / "out/depth/a.tif").read_bytes() == depth_map.read_bytes()


def test_copy_others_is_refused_where_it_would_do_harm_or_nothing(tmp_path, yolo_set):
    output = tmp_path / "out"
    assert "would replace" in refused("run", yolo_set, output, "--copy-others", "--metrics", output / "data.yaml")
    assert "no picture, video or bag" in refused("run", yolo_set / "labels", output, "--copy-others")
    assert "is for a folder" in refused("run", yolo_set / "images/train/a.png", tmp_path / "a.png", "--copy-others")
    assert not output.exists()
