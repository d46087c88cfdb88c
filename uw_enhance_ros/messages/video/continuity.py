"""Detects a missing frame of H.264 or H.265 by the frame numbers in the slice headers.

A message on a ROS topic has no sequence number, and FFmpeg conceals most gaps without reporting them. So the live
decoder asks this module whether each packet follows the one before. Section numbers are those of ITU-T H.264 and H.265.
"""

import contextlib
from collections import deque

from uw_enhance_ros.messages.fields import Bytes
from uw_enhance_ros.messages.video import bitstream, headers
from uw_enhance_ros.messages.video.bitstream import Codec
from uw_enhance_ros.messages.video.headers import BitReader

# H.265 encoders raise the picture order count by 1 or by 2 for each frame. A stream's step is taken to be the smallest
# among this many recent frames, so that one damaged header does not decide it for good.
_STEP_WINDOW_FRAMES = 30
_MAX_HEVC_STEP = 2


class ContinuityChecker:
    """Follows the packets of one stream, in decoding order."""

    def __init__(self) -> None:
        self.sps: headers.Sps | None = None  # The stream's latest sequence parameter set
        self._hevc_pps = headers.HevcPps()
        self._previous_number: int | None = None
        self._hevc_steps: deque[int] = deque(maxlen=_STEP_WINDOW_FRAMES)

    def follows(self, data: Bytes, codec: Codec) -> bool:
        """Take the next packet. Return False if a frame before it is missing, and True if none is known to be."""
        check_nal_unit = self._check_hevc if codec == Codec.HEVC else self._check_h264
        with contextlib.suppress(ValueError):  # A damaged header is left for the decoder to judge.
            for nal_unit in bitstream.nal_units(data):
                follows = check_nal_unit(BitReader(nal_unit))
                if follows is not None:
                    return follows
        return True

    def _check_h264(self, bits: BitReader) -> bool | None:
        """Tell whether a slice follows the previous frame. Return None for any other NAL unit."""
        is_reference = bits.read_bits(3) != 0  # forbidden_zero_bit and nal_ref_idc (7.3.1)
        nal_type = bits.read_bits(5)
        if nal_type == bitstream.H264_NAL_TYPE_SPS:
            self.sps = headers.parse_h264_sps(bits)
        is_idr = nal_type == bitstream.H264_NAL_TYPE_IDR_SLICE
        if not (is_idr or nal_type == bitstream.H264_NAL_TYPE_NON_IDR_SLICE) or not self.sps:
            return None

        bits.skip_exp_golomb(3)  # first_mb_in_slice, slice_type and pic_parameter_set_id (7.3.3)
        frame_num = bits.read_bits(self.sps.number_bits)
        previous = self._previous_number
        # frame_num advances only after a reference picture (7.4.3).
        self._previous_number = frame_num if is_reference else frame_num - 1
        if is_idr or previous is None or not self.sps.is_consecutive:
            return True
        step = (frame_num - previous) % (1 << self.sps.number_bits)
        return step == 1 or (step == 0 and self.sps.has_fields)

    def _check_hevc(self, bits: BitReader) -> bool | None:
        """Tell whether a slice follows the previous frame. Return None for any other NAL unit."""
        nal_type = bits.read_bits(7)  # It includes forbidden_zero_bit (7.3.1.2).
        bits.read_bits(9)  # nuh_layer_id and nuh_temporal_id_plus1
        if nal_type == bitstream.HEVC_NAL_TYPE_SPS:
            self.sps = headers.parse_hevc_sps(bits)
        elif nal_type == bitstream.HEVC_NAL_TYPE_PPS:
            self._hevc_pps = headers.parse_hevc_pps(bits)
        if nal_type not in bitstream.HEVC_SLICE_TYPES or not self.sps:
            return None

        is_first_slice = bits.read_flag()  # first_slice_segment_in_pic_flag (7.3.6.1)
        if not is_first_slice:
            return False
        is_random_access_point = nal_type in bitstream.HEVC_IRAP_TYPES
        if is_random_access_point:
            bits.read_flag()  # no_output_of_prior_pics_flag
        bits.skip_exp_golomb()  # slice_pic_parameter_set_id
        bits.read_bits(self._hevc_pps.extra_slice_header_bits)
        bits.skip_exp_golomb()  # slice_type
        if self._hevc_pps.output_flag_present:
            bits.read_flag()  # pic_output_flag
        pic_order_cnt = 0 if nal_type in bitstream.HEVC_IDR_TYPES else bits.read_bits(self.sps.number_bits)
        previous = self._previous_number
        self._previous_number = pic_order_cnt
        if is_random_access_point or previous is None or not self.sps.is_consecutive:
            return True
        step = (pic_order_cnt - previous) % (1 << self.sps.number_bits)
        if step == 0:  # A repeated packet says nothing about the stream's step.
            return False
        self._hevc_steps.append(step)
        return step == min(_MAX_HEVC_STEP, *self._hevc_steps)
