"""Valid arguments for every C kernel, made from a frame of any size. The kernel tests and benchmark use them.

A case is a function that takes the BGR frame and a `Draw`, and returns the kernel's arguments.
"""

import numpy as np

from uw_enhance_ros.imaging import (
    clahe,
    depth,
    filters,
    guided,
    histograms,
    hsi,
    lut3d,
    maps,
    retinex,
    sampling,
    thumbnail,
    yuv,
)
from uw_enhance_ros.imaging.arrays import floats, grey
from uw_enhance_ros.messages import jpeg
from uw_enhance_ros.methods import agw_dhe, dehaze_cc, imsrcr, rghs, rypro, slam
from uw_enhance_ros.methods.auto import light, render
from uw_enhance_ros.methods.survey import render as survey_render
from uw_enhance_ros.metrics import colour, underwater
from uw_enhance_ros.temporal import blocks, change_detection, noise_kernels, smoothing, snow_filter

KERNELS = {}  # Each kernel by its name.
_CASES = {}


def arguments_for(name, frame, seed=0, *, typical=False):
    """Return random arguments for a kernel. With `typical`, sizes and counts are those that the methods use."""
    return _CASES[name](frame, Draw(frame, seed, typical))


def case(kernel):
    def register(make_arguments):
        KERNELS[kernel.__name__] = kernel
        _CASES[kernel.__name__] = make_arguments
        return make_arguments

    return register


class Draw:
    """A seeded source of random arguments that fit one frame."""

    def __init__(self, frame, seed, typical):
        self.random = np.random.RandomState(seed)
        self.height, self.width = frame.shape[:2]
        self._frame = frame
        self._typical = typical

    def number(self, low, high):
        return self.random.uniform(low, high)

    def array(self, low, high, *shape):
        return floats(self.random.uniform(low, high, shape))

    def planes(self, ranges, *shape):
        """Return one float32 plane for each (low, high) of `ranges`."""
        return np.stack([self.array(low, high, *shape) for low, high in ranges])

    def integer(self, low, high, typical):
        """Return an integer from `low` to `high` inclusive, or the typical one."""
        return typical if self._typical else self.random.randint(low, high + 1)

    def flag(self, typical):
        return bool(self.integer(0, 1, typical))

    def map_shape(self):
        """Return the rows and columns of a map that is no larger than the frame."""
        return self.integer(1, self.height, self.height // 8), self.integer(1, self.width, self.width // 8)

    def grid_shape(self):
        """Return the rows and columns of a small map whose size does not depend on the frame's."""
        return self.integer(1, 30, 21), self.integer(1, 40, 37)

    def wide_map(self, *ranges):
        """Return a map that has the frame's width, with one plane for each range."""
        return self.planes(ranges, self.map_shape()[0], self.width)

    def colour_or_mono(self):
        """Return the frame as (h, w, 3) or as (h, w, 1)."""
        return self._frame if self.flag(typical=True) else grey(self._frame)[..., None]

    def pixel_list(self):
        return self.colour_or_mono().reshape(self.height * self.width, -1)

    def pixel_indices(self, *shape):
        return self.random.randint(0, self.height * self.width, shape, np.uint32)


def frame_alone(frame, _draw):
    return (frame,)


# imaging


@case(maps.block_means)
def _(frame, draw):
    return draw.colour_or_mono(), *draw.map_shape()


@case(sampling.resize_by_area)
def _(frame, draw):
    return frame, *draw.map_shape()


@case(maps.separable_filter)
def _(frame, draw):
    x_taps, y_taps = (draw.array(0, 1, 2 * draw.integer(0, 20, 5) + 1) for _ in range(2))
    return draw.array(0, 255, draw.integer(1, 3, 3), *draw.map_shape()), x_taps, y_taps


@case(maps.resize_rows)
def _(frame, draw):
    return draw.array(100, 200, *draw.map_shape()), draw.width


@case(guided.block_moments)
def _(frame, draw):
    return grey(frame), frame[..., 0].astype(np.int16) - grey(frame), *draw.map_shape()


@case(sampling.take_pixels)
def _(frame, draw):
    return draw.pixel_list(), np.sort(draw.pixel_indices(draw.integer(1, 99, sampling.SAMPLE_PIXELS)))


@case(thumbnail.median_5x5)
def _(frame, draw):
    return (frame[:96, :128].copy(),)


@case(histograms.band_histograms)
def _(frame, draw):
    return frame, draw.integer(1, draw.height, 8)


@case(histograms.row_extremes)
def _(frame, draw):
    return (draw.colour_or_mono(),)


@case(histograms.apply_byte_luts)
def _(frame, draw):
    return frame, draw.random.randint(0, 256, (3, 256), np.uint8)


@case(lut3d.apply_lut3d)
def _(frame, draw):
    return frame, draw.array(0, 255, *lut3d.nodes().shape)


@case(clahe.interpolate_tile_luts)
def _(frame, draw):
    image = draw.colour_or_mono()
    tiles = draw.integer(1, min(draw.height, 9), 2), draw.integer(1, min(draw.width, 9), 2)
    return image, draw.array(0, 255, *tiles, image.shape[2], 256)


case(hsi.hsi_row_extremes)(frame_alone)


@case(hsi.scale_hsi)
def _(frame, draw):
    return frame, draw.number(1, 5), draw.number(-0.5, 0), draw.number(1, 5), draw.number(-200, 0)


@case(filters.bilateral)
def _(frame, draw):
    return frame, draw.integer(0, 7, 2), draw.number(1, 101)


@case(filters.denoise)
def _(frame, draw):
    k = draw.number(0.5, 255) ** draw.number(0, 1)  # Small values are the more likely.
    return frame, draw.number(0.1, 1), draw.integer(0, 4, 2), k


@case(retinex.render_retinex)
def _(frame, draw):
    log_surround = draw.wide_map(*[(0, 5.5)] * 3)
    return frame, log_surround, draw.array(0, 200, 3), draw.array(0, 200, 3), draw.number(10, 1000)


def yuv_matrix(draw):
    return yuv.encoding(draw.number(0.2, 0.3), draw.number(0.05, 0.12), full_range=draw.flag(typical=False))


@case(yuv.from_yuv)
def _(frame, draw):
    subsampled = frame[:: draw.integer(1, 4, 2), :: draw.integer(1, 4, 2)]
    return grey(frame), subsampled[..., 0].copy(), subsampled[..., 2].copy(), yuv.inverse(yuv_matrix(draw))


@case(yuv.blocks_to_i420)
def _(frame, draw):
    even = np.pad(frame, ((0, draw.height % 2), (0, draw.width % 2), (0, 0)), "edge")
    return even.reshape(len(even) // 2, 2, -1, 6), yuv_matrix(draw)


# temporal


def two_frames_of_blocks(draw):
    """Return (2, m, n, 3) whole levels, from a range that is sometimes narrow enough for many ties."""
    shape = 2, draw.integer(1, blocks.ROWS, blocks.ROWS), draw.integer(1, blocks.COLUMNS, blocks.COLUMNS), 3
    return floats(draw.random.randint(0, draw.integer(1, 256, 256), shape))


def filter_step(draw):
    """Return dt, catch_up and max_change."""
    catch_up = draw.number(0, 1) if draw.flag(typical=False) else 0.0
    return draw.number(0, 0.2), catch_up, draw.number(0, 5)


def filter_gains(draw, count):
    return draw.array(0.5, 30, count if draw.flag(typical=True) else 1)


@case(blocks.indexed_means)
def _(frame, draw):
    return draw.pixel_list(), draw.pixel_indices(blocks.ROWS, blocks.COLUMNS, blocks.SAMPLES_PER_SIDE**2)


@case(change_detection.block_changes)
def _(frame, draw):
    return *two_frames_of_blocks(draw), draw.number(0, 9), draw.number(1, 80)


@case(change_detection.global_change)
def _(frame, draw):
    previous, current = two_frames_of_blocks(draw)
    smoothed = previous[::-1].astype(float)
    return previous, current, smoothed, draw.number(0, 99), draw.number(0, 0.4)


@case(smoothing.low_pass)
def _(frame, draw):
    count = draw.integer(1, 3600, 2331)
    first_stage, value, measured = draw.array(0, 255, 3, count).astype(float)
    return first_stage, value, measured, filter_gains(draw, count).astype(float), *filter_step(draw)


@case(smoothing.low_pass_map)
def _(frame, draw):
    first_stage, value, previous, measured = draw.array(0, 255, 4, draw.integer(1, 3, 3), *draw.grid_shape())
    gains = filter_gains(draw, value.size)
    motion = draw.array(0, 9, *two_frames_of_blocks(draw).shape[1:3])
    return first_stage, value, previous, measured, gains, motion, *filter_step(draw), smoothing.MAP_TUNING


# The method auto


def illumination_arguments(draw):
    colours = draw.array(0, 255, 3, *draw.grid_shape()) * draw.number(0, 1)
    return colours, draw.array(0, 1.5, 3), light.ILLUMINATION_TUNING


@case(light.estimate_illumination)
def _(frame, draw):
    return illumination_arguments(draw)


@case(light.local_map)
def _(frame, draw):
    planes = light.estimate_illumination(*illumination_arguments(draw))
    texture = draw.planes([(0, 20), (0, 1)], *planes.shape[1:]).astype(float)
    lighting = light.FrameLighting(
        luma_gain=draw.number(0.2, 4),
        luma_offset=draw.number(-90, 9),
        strength=draw.number(0, 1),
        lamp=draw.number(0, 1),
        mean_level=draw.number(0, 255),
        target_level=draw.number(0, 255),
        target_texture=draw.number(8, 27),
        max_detail_gain=draw.number(1, 3),
        chroma_headroom=draw.number(0, 2),
    )
    return planes, texture, lighting, light.LOCAL_MAP_TUNING


@case(render.render_auto)
def _(frame, draw):
    transform = np.c_[draw.array(-1, 2, 3, 3), draw.array(-150, 20, 3, 1)]
    local_map = draw.planes([(0, 2), (0, 256), (0, 2), (0, 1)], *draw.grid_shape())
    tone = render.FrameTone(draw.number(0, 0.002), draw.number(0, 0.6), draw.number(0, 0.4))
    tuning = render.RenderTuning(*(value * draw.number(0, 1.4) for value in render.TUNING))
    has_blur = draw.number(0, 1) > 0.5  # Without one, the C loop takes another path.
    noise_filter = render.NoiseFilter(
        has_blur * draw.number(0, 0.1), has_blur * draw.number(0, 0.25), draw.number(0, 30)
    )
    return frame, noise_filter, transform, local_map, tone, tuning


# The method slam


def fixed_point_luma(frame):
    return slam.mix_channels(frame, floats([0.2, 0.5, 0.3]), slam.LUMA_STEPS)


@case(slam.mix_channels)
def _(frame, draw):
    return frame, draw.array(0, 0.33, 3), slam.LUMA_STEPS


@case(slam.area_moments)
def _(frame, draw):
    return fixed_point_luma(frame), *draw.map_shape(), slam.LUMA_STEPS


@case(slam.area_means)
def _(frame, draw):
    rows, columns = draw.map_shape()
    return (
        draw.array(0, 255, 1, rows, columns),
        draw.integer(1, rows, rows // 4 + 1),
        draw.integer(1, columns, columns // 4 + 1),
    )


@case(slam.detail_power)
def _(frame, draw):
    shape = draw.map_shape()
    moments = draw.planes([(0, 9), (99, 108)], *shape)
    return moments, draw.array(0, 9, 1, *shape), draw.array(0, 9, 1, *draw.grid_shape()), draw.number(0, 1)


@case(slam.detail_gains)
def _(frame, draw):
    shape = draw.grid_shape()
    budget = slam.NoiseBudget(draw.number(1, 30), draw.number(0, 0.01), draw.number(0.4, 3), 16.0, 0.03, 95.0, 0.8)
    return draw.array(0, 99, 1, *shape), draw.array(0, 255, 1, *shape), budget, slam.TUNING


@case(slam.contrast_coefficients)
def _(frame, draw):
    shape = draw.grid_shape()
    return draw.array(0, 1, 4, *shape), draw.array(0, 9, 1, *shape), draw.number(0, 1), slam.TUNING


@case(slam.normalise_contrast)
def _(frame, draw):
    side_taps = draw.array(0, 0.24, 2)
    fine = draw.array(0, 255, 1, *draw.map_shape())
    coefficients = draw.planes([(0, 0.2), (0, 1), (0, 64), (0, 40)], *draw.grid_shape())
    fine_gain, ceiling = draw.number(0, 1.5), draw.number(20, 210)
    return fixed_point_luma(frame), side_taps, fine, coefficients, fine_gain, ceiling, slam.LUMA_STEPS


# The papers' methods

case(agw_dhe.differential_histograms)(frame_alone)


@case(agw_dhe.adaptive_gray_world)
def _(frame, draw):
    return frame, draw.array(0, 255, 3), draw.array(0, 255, 256), draw.number(0, 1), draw.integer(1, 100, 10)


@case(rghs.stretched_lab_to_bgr)
def _(frame, draw):
    lab = draw.planes([(-100, 100), (-99, 99), (-99, 99)], draw.integer(1, 999, lut3d.NODES_PER_AXIS**3))
    return lab, draw.number(1, 3), draw.number(-50, 50)


def transmission_coefficients(draw):
    return draw.wide_map((-0.001, 0.001), (0.3, 1))


@case(dehaze_cc.red_difference)
def _(frame, draw):
    return frame, draw.integer(0, 60, 43)


@case(dehaze_cc.row_min_transmission)
def _(frame, draw):
    left = draw.integer(0, draw.width - 1, 0)
    return grey(frame), transmission_coefficients(draw), left, draw.integer(left + 1, draw.width, draw.width)


@case(dehaze_cc.dehaze_and_apply_luts)
def _(frame, draw):
    # An index may be rounded either way, so these tables rise by at most one level for each entry.
    luts = np.clip(np.arange(dehaze_cc.LEVEL_COUNT) - draw.random.randint(200, 500, (3, 1)), 0, 255).astype(np.uint8)
    light, floor, alpha = draw.array(0, 255, 3), draw.number(0.3, 1), draw.number(0.5, 1)
    return frame, grey(frame), transmission_coefficients(draw), light, luts, floor, alpha, dehaze_cc.MIN_LEVEL


@case(rypro.sharpen_luma)
def _(frame, draw):
    return frame, grey(frame), frame[..., 0].copy(), draw.number(1, 4), draw.number(-200, 0), draw.number(0, 3)


case(imsrcr.hsv_value)(frame_alone)


@case(imsrcr.detail_layer)
def _(frame, draw):
    return grey(frame), draw.wide_map((0, 255)), imsrcr.UNIT_DETAIL


@case(imsrcr.recombine)
def _(frame, draw):
    detail, base = frame[..., 0].copy(), draw.wide_map((0, 255))
    saturation_gains, epsilon = draw.array(0, 2, 256), draw.number(0, 5000)
    return frame, detail, base, saturation_gains, epsilon, imsrcr.UNIT_DETAIL, imsrcr.MIN_DEVIATION


# the noise and snow filters


@case(noise_kernels.move_blocks)
def _(frame, draw):
    reach = noise_kernels.SUBPIXELS * draw.integer(1, 50, 4)
    shape = noise_kernels.motion_grid(frame.shape)
    offsets = draw.random.randint(-reach, reach, (*shape, 2), np.int32)
    offsets[1::2] &= -noise_kernels.SUBPIXELS  # Whole pixels take another path.
    return frame, offsets


@case(noise_kernels.block_residuals)
def _(frame, draw):
    return frame, frame[::-1].copy(), 2 * draw.integer(1, 8, 4)


@case(noise_kernels.blend_frames)
def _(frame, draw):
    block_height = 2 * draw.integer(1, 8, 4)
    shares = draw.random.dirichlet([0.3] * 3, noise_kernels.weight_grid(frame.shape, block_height))
    weights = (noise_kernels.WEIGHT_SUM * shares[..., :2]).astype(np.uint16).transpose(2, 0, 1).copy()
    return frame, frame[::-1].copy(), 255 - frame, weights, draw.integer(0, 255, 18), block_height


@case(snow_filter.move_plane)
def _(frame, draw):
    plane, outside = draw.array(0, 255, 2, *frame.shape[:2])
    rows, columns = (-(-length // snow_filter.MOTION_BLOCK) for length in plane.shape)
    return plane, draw.array(-6, 6, rows, columns, 2), outside


@case(snow_filter.limit_to_ceiling)
def _(frame, draw):
    return frame, draw.random.randint(0, 256, (*draw.map_shape(), 3), np.uint8)


# metrics and messages


@case(colour.cast_moments)
@case(colour.lab_bytes)
def _(frame, draw):
    to_linear, to_xyz = draw.array(0, 1, 256) ** 3, draw.array(0, 0.6, 3, 3)
    return frame, to_linear, to_xyz


@case(colour.chroma_means)
def _(frame, draw):
    return frame.transpose(2, 0, 1).copy(), draw.number(0, 255)


case(underwater.opponent_histograms)(frame_alone)


@case(underwater.block_contrasts)
def _(frame, draw):
    return frame, draw.integer(1, min(draw.height, draw.width), 5)


@case(jpeg.bytes_left)
def _(frame, draw):
    """The frame's grey levels serve as the coded data, and are walked by two random Huffman tables."""
    coded = grey(frame).ravel()[:20000]
    intervals = draw.integer(1, 4, 1)
    ends = (np.arange(1, intervals + 1) * len(coded) // intervals).astype(np.uint32)
    mcu_counts = np.full(intervals, draw.integer(0, 9, 4000), np.uint32)
    end_of_block = 128
    skipped_bits = draw.random.randint(1, 9, (2, 1 << 16))
    coefficients = draw.random.choice([1, 1, end_of_block, draw.integer(1, 40, 1)], (2, 1 << 16))
    lookup_tables = (256 * skipped_bits + coefficients).astype(np.uint16)
    return np.pad(coded, (0, 4)), ends, mcu_counts, lookup_tables, np.array([[0, 1], [1, 0]], np.uint8)


@case(depth.apply_word_lut)
def _(frame, draw):
    return depth.to_16_bits(frame).reshape(len(frame), -1), draw.random.randint(0, 1 << 16, 1 << 16, np.uint16)


def _survey_arguments(frame, draw, white):
    frame = frame if draw.flag(True) else frame[..., :1].copy()
    shape = frame.shape[2], *draw.map_shape()
    line_gains = draw.array(0.9, 1.1, draw.height), draw.array(0.9, 1.1, draw.width)
    # Between unrelated neighbours, the rounding of the interpolation's weights would be worth a step of 16 bits.
    spread = 255 / white
    maps = draw.array(1.3, 1.3 + spread, *shape), white * draw.array(-0.2, -0.2 + 0.3 * spread, *shape)
    return frame, *line_gains, *maps, survey_render.Tone(draw.integer(0, 4, 3), 0.8 * white, 0.35)


@case(survey_render.render_survey_8)
def _(frame, draw):
    return _survey_arguments(frame, draw, 255)


@case(survey_render.render_survey_16)
def _(frame, draw):
    return _survey_arguments(depth.to_16_bits(frame), draw, 65535)
