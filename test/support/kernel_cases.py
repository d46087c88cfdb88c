"""Arguments for every kernel, at any size. The kernel benchmark uses them too."""

import numpy as np

from uw_enhance_ros.imaging import (
    clahe,
    cube,
    filters,
    guided,
    histograms,
    hsi,
    maps,
    retinex,
    survey,
    yuv,
)
from uw_enhance_ros.imaging.arrays import floats, grey
from uw_enhance_ros.messages import jpeg
from uw_enhance_ros.methods import agw_dhe, dehaze_cc, imsrcr, rghs, rypro, slam
from uw_enhance_ros.methods.auto import light, render
from uw_enhance_ros.metrics import colour, summary, underwater
from uw_enhance_ros.temporal import history, scene, smoothing


def cases(frame, random, usual=False):
    """{kernel: arguments} for a BGR frame. With `usual`, sizes and counts are the methods' defaults."""
    height, width = frame.shape[:2]
    mono, other = grey(frame), frame[..., 0].copy()

    def real(low, high, *shape):
        return floats(random.uniform(low, high, shape)) if shape else random.uniform(low, high)

    def whole(low, high, default):
        return default if usual else random.randint(low, high + 1)

    rows, columns = whole(1, height, height // 8), whole(1, width, width // 8)
    transmission = np.concatenate([real(-0.001, 0.001, 1, rows, width), real(0.3, 1, 1, rows, width)])
    # A level may round either way, so this table rises by at most one for each.
    gentle = np.clip(np.arange(1024) - random.randint(200, 500, (3, 1)), 0, 255).astype(np.uint8)
    layers = frame if usual or random.rand() < 0.5 else mono[..., None]
    tiles = whole(1, min(height, 9), 2), whole(1, min(width, 9), 2), layers.shape[2], 256
    plan = np.vstack([np.c_[real(-1, 2, 3, 3), real(-150, 20, 3, 1)], real(0, 1, 3, 4)])
    plan[3:] *= floats([[0.002, 40, 0.6, 0.3], [0.5, 8, 0.4, 0.3], [3, 2, 0.3, 0.6]])
    local = real(0, 2, 4, whole(1, 30, 21), whole(1, 40, 37)) * floats([1, 128, 1, 0.5])[:, None, None]
    left = whole(0, width - 1, 0)
    chroma = frame[:: whole(1, 4, 2), :: whole(1, 4, 2)]
    even = np.pad(frame, ((0, height % 2), (0, width % 2), (0, 0)), "edge")
    matrix = yuv.encoding(real(0.2, 0.3), real(0.05, 0.12), full_range=bool(whole(0, 1, 0)))
    runs, coded = whole(1, 4, 1), np.r_[mono.ravel()[:20000], [0] * 4].astype(np.uint8)
    codes = 256 * random.randint(1, 9, (2, 1 << 16)) + random.choice([1, 1, 128, whole(1, 40, 1)], (2, 1 << 16))
    ends, units = (
        (np.arange(1, runs + 1) * (len(coded) - 4) // runs).astype(np.uint32),
        np.full(runs, whole(0, 9, 4000), np.uint32),
    )
    tones = slam.mixed(frame, floats([0.2, 0.5, 0.3]))
    grid, count = (whole(1, 30, 21), whole(1, 40, 37)), whole(1, 3, 3)
    cells = floats(random.randint(0, whole(1, 256, 256), (2, whole(1, 9, 9), whole(1, 16, 16), 3)))
    thumbnail, colours = frame[:96, :128].copy(), real(0, 255, 3, *grid) * real(0, 1)
    pace, tracked = (real(0, 0.2), real(0, 1) * whole(0, 1, 0), real(0, 5)), real(0, 255, 4, count, *grid)
    gains = real(0.5, 30, tracked[0].size if whole(0, 1, 1) else 1)
    numbers = [
        real(*ends) for ends in ((0.2, 4), (-90, 9), (0, 1), (0, 1), (0, 255), (0, 255), (8, 27), (1, 3), (0, 2))
    ]
    return {
        maps.filtered: (real(0, 255, count, rows, columns), *(real(0, 1, 2 * whole(0, 20, 5) + 1) for _ in "xy")),
        maps.stretched_rows: (real(100, 200, rows, columns), width),
        survey.surroundings: (thumbnail,),
        survey.without_specks: (thumbnail, thumbnail[::-1].copy(), whole(0, 127, 60)),
        history.cell_means: (layers.reshape(mono.size, -1), random.randint(0, mono.size, (9, 16, 36), np.uint32)),
        history.cell_changes: (*cells, real(0, 9)),
        history.change_of_lit: (*cells, cells[0][::-1].astype(float), real(0, 99), real(0, 0.4)),
        smoothing.lagged: (*tracked[:3].reshape(3, -1).astype(float), gains.astype(float), *pace),
        smoothing.lagged_map: (*tracked, gains, real(0, 9, *cells.shape[1:3]), *pace),
        light.illumination: (colours, real(0, 1.5, 3)),
        light.local_map: (
            light.illumination(colours, real(0, 1.5, 3)),
            (real(0, 1, 2, *grid).T * [20, 1]).T,
            floats(numbers),
        ),
        jpeg.bytes_left: (coded, ends, units, codes.astype(np.uint16), np.array([[0, 1], [1, 0]], np.uint8)),
        yuv.from_yuv: (mono, chroma[..., 0].copy(), chroma[..., 2].copy(), yuv.inverse(matrix)),
        yuv.yuv_planes: (even.reshape(len(even) // 2, 2, -1, 6), matrix),
        summary.shrink: (frame, rows, columns),
        colour.cast_moments: (frame, real(0, 1, 256) ** 3, real(0, 0.6, 3, 3)),
        colour.lab_bytes: (frame, real(0, 1, 256) ** 3, real(0, 0.6, 3, 3)),
        colour.chroma_means: (frame.transpose(2, 0, 1).copy(), real(0, 255)),
        underwater.count_opponents: (frame,),
        underwater.block_contrasts: (frame, whole(1, min(height, width), 5)),
        scene.take_pixels: (
            layers.reshape(height * width, -1),
            np.sort(random.randint(0, mono.size, whole(1, 99, 32768), np.uint32)),
        ),
        histograms.through_tables: (frame, random.randint(0, 256, (3, 256), np.uint8)),
        maps.block_means: (layers, rows, columns),
        guided.block_moments: (mono, other.astype(np.int16) - mono, rows, columns),
        histograms.count_levels: (frame, whole(1, height, 8)),
        histograms.row_extremes: (layers,),
        hsi.hsi_extremes: (frame,),
        hsi.scale_hsi: (frame, real(1, 5), real(-0.5, 0), real(1, 5), real(-200, 0)),
        filters.bilateral: (frame, whole(0, 7, 2), real(1, 101)),
        filters.denoise: (frame, real(0.1, 1), whole(0, 4, 2), real(0.5, 255) ** real(0, 1)),
        cube.through_cube: (frame, real(0, 255, 33 * 33, 33, 3)),
        clahe.blend_tiles: (layers, real(0, 255, *tiles)),
        retinex.render_retinex: (frame, real(0, 5.5, 3, rows, width), real(0, 200, 2, 3), real(10, 1000)),
        render.restore: (frame, plan, local),
        slam.mixed: (frame, real(0, 0.33, 3)),
        slam.block_tones: (tones, rows, columns),
        slam.block_levels: (floats(mono[None]), rows, columns),
        slam.detail_power: (
            real(0, 9, 2, rows, columns) + floats([0, 99])[:, None, None],
            real(0, 9, 1, rows, columns),
            real(0, 9, 1, *grid),
            real(0, 1),
        ),
        slam.detail_gains: (real(0, 99, 1, *grid), real(0, 255, 1, *grid), real(0, 0.01), real(0.4, 3), 16.0, 95.0),
        slam.contrast_plan: (real(0, 1, 3, *grid), real(0, 9, 1, *grid), real(0, 1)),
        slam.local_contrast: (
            tones,
            real(0, 0.24, 2),
            real(0, 255, 1, rows, columns),
            real(0, 1, 3, *grid) * floats([0.2, 64, 40])[:, None, None],
            real(0, 1),
            real(0, 1.5),
            real(20, 210),
        ),
        agw_dhe.differential_histograms: (frame,),
        agw_dhe.adaptive_gray_world: (frame, real(0, 255, 3), real(0, 255, 256), real(0, 1), whole(1, 100, 10)),
        rghs.stretched_colours: (
            real(-1, 1, 3, whole(1, 999, 33**3)) * floats([[100], [99], [99]]),
            real(1, 3),
            real(-50, 50),
        ),
        dehaze_cc.red_difference: (frame, whole(0, 60, 43)),
        dehaze_cc.least_transmission: (mono, transmission, left, whole(left + 1, width, width)),
        dehaze_cc.dehaze_and_look_up: (frame, mono, transmission, real(0, 255, 3), gentle, real(0.3, 1), real(0.5, 1)),
        rypro.sharpen_luminance: (frame, mono, other, real(1, 4), real(-200, 0), real(0, 3)),
        imsrcr.brightest_channel: (frame,),
        imsrcr.detail_layer: (mono, real(0, 255, 1, rows, width)),
        imsrcr.recombine: (frame, other, real(0, 255, 1, rows, width), real(0, 2, 256), real(0, 5000)),
    }
