"""Parses as much of the parameter sets of H.264 and H.265 as is needed to find a frame's number in a slice header.

The names in comments are the syntax elements of ITU-T H.264 and H.265, and the section numbers are theirs. Every
parser takes a `BitReader` that stands after the NAL unit header, and raises ValueError if the data ends early.
"""

from typing import NamedTuple

from uw_enhance_ros.messages.fields import Bytes

_H264_PROFILES_WITH_CHROMA_FORMAT = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_CHROMA_FORMAT_444 = 3
_MAX_HEADER_BYTES = 512  # No field that is needed lies further into a NAL unit.
_HEVC_PROFILE_BITS = 88
_HEVC_LEVEL_BITS = 8


class BitReader:
    """Reads the fields of a NAL unit, most significant bit first. Raises ValueError beyond the end."""

    def __init__(self, nal_unit: Bytes) -> None:
        payload = bytes(nal_unit[:_MAX_HEADER_BYTES]).replace(b"\0\0\3", b"\0\0")  # Drops emulation prevention bytes
        self._unread = int.from_bytes(payload, "big")
        self._unread_bits = 8 * len(payload)

    def read_bits(self, count: int) -> int:
        """Read an unsigned integer of `count` bits, u(n)."""
        self._unread_bits -= count
        value = self._unread >> self._unread_bits  # A negative shift raises the ValueError.
        self._unread ^= value << self._unread_bits
        return value

    def read_flag(self) -> bool:
        return bool(self.read_bits(1))

    def read_ue(self) -> int:
        """Read an unsigned Exp-Golomb code, ue(v): n zeros, and then the value plus 1 in n + 1 bits (H.264 9.1)."""
        leading_zeros = self._unread_bits - self._unread.bit_length()
        return self.read_bits(2 * leading_zeros + 1) - 1

    def read_se(self) -> int:
        """Read a signed Exp-Golomb code, se(v) (H.264 9.1.1)."""
        code = self.read_ue()
        return (code + 1) // 2 if code % 2 else -code // 2

    def skip_exp_golomb(self, count: int = 1) -> None:
        for _ in range(count):
            self.read_ue()


class Sps(NamedTuple):
    """What a sequence parameter set says about frame numbers: frame_num in H.264, the picture order count in H.265."""

    number_bits: int  # The number's width in a slice header
    is_consecutive: bool  # The numbers rise in even steps, so a larger step means a missing frame.
    has_fields: bool = False  # A picture may be a field, and two fields share a number.


class HevcPps(NamedTuple):
    """What a picture parameter set of H.265 says about the optional fields of a slice header."""

    output_flag_present: bool = False
    extra_slice_header_bits: int = 0


def parse_h264_sps(bits: BitReader) -> Sps:
    """Parse seq_parameter_set_data (7.3.2.1.1)."""
    profile_idc = bits.read_bits(8)
    bits.read_bits(16)  # The constraint flags and level_idc
    bits.skip_exp_golomb()  # seq_parameter_set_id
    if profile_idc in _H264_PROFILES_WITH_CHROMA_FORMAT:
        is_444 = bits.read_ue() == _CHROMA_FORMAT_444
        if is_444:
            bits.read_flag()  # separate_colour_plane_flag
        bits.skip_exp_golomb(2)  # The bit depths of luma and chroma
        bits.read_flag()  # qpprime_y_zero_transform_bypass_flag
        if bits.read_flag():  # seq_scaling_matrix_present_flag
            for index in range(12 if is_444 else 8):
                if bits.read_flag():  # seq_scaling_list_present_flag
                    _skip_scaling_list(bits, size=16 if index < 6 else 64)
    frame_num_bits = bits.read_ue() + 4  # log2_max_frame_num_minus4
    pic_order_cnt_type = bits.read_ue()
    if pic_order_cnt_type == 0:
        bits.skip_exp_golomb()  # log2_max_pic_order_cnt_lsb_minus4
    elif pic_order_cnt_type == 1:
        bits.read_flag()  # delta_pic_order_always_zero_flag
        bits.skip_exp_golomb(2)  # offset_for_non_ref_pic and offset_for_top_to_bottom_field
        bits.skip_exp_golomb(bits.read_ue())  # offset_for_ref_frame, after the count of them
    bits.skip_exp_golomb()  # max_num_ref_frames
    gaps_in_frame_num_allowed = bits.read_flag()
    bits.skip_exp_golomb(2)  # The width and the height
    frame_mbs_only = bits.read_flag()
    return Sps(frame_num_bits, is_consecutive=not gaps_in_frame_num_allowed, has_fields=not frame_mbs_only)


def _skip_scaling_list(bits: BitReader, size: int) -> None:
    """Pass over a scaling_list, which ends early at a scale of 0 (H.264 7.3.2.1.1.1)."""
    scale = 8
    for _ in range(size):
        scale = (scale + bits.read_se()) % 256
        if scale == 0:
            return


def parse_hevc_sps(bits: BitReader) -> Sps:
    """Parse seq_parameter_set_rbsp (7.3.2.2). The picture order count is consecutive only without reordering."""
    bits.read_bits(4)  # sps_video_parameter_set_id
    extra_sub_layers = bits.read_bits(3)  # sps_max_sub_layers_minus1
    bits.read_flag()  # sps_temporal_id_nesting_flag
    _skip_profile_tier_level(bits, extra_sub_layers)
    bits.skip_exp_golomb()  # sps_seq_parameter_set_id
    if bits.read_ue() == _CHROMA_FORMAT_444:
        bits.read_flag()  # separate_colour_plane_flag
    bits.skip_exp_golomb(2)  # The width and the height
    if bits.read_flag():  # conformance_window_flag
        bits.skip_exp_golomb(4)
    bits.skip_exp_golomb(2)  # The bit depths of luma and chroma
    pic_order_cnt_bits = bits.read_ue() + 4  # log2_max_pic_order_cnt_lsb_minus4
    if bits.read_flag():  # sps_sub_layer_ordering_info_present_flag. Only the highest sub-layer's three values count.
        bits.skip_exp_golomb(3 * extra_sub_layers)
    bits.skip_exp_golomb()  # sps_max_dec_pic_buffering_minus1
    max_num_reorder_pics = bits.read_ue()
    return Sps(pic_order_cnt_bits, is_consecutive=max_num_reorder_pics == 0)


def _skip_profile_tier_level(bits: BitReader, extra_sub_layers: int) -> None:
    """Pass over profile_tier_level (H.265 7.3.3)."""
    bits.read_bits(_HEVC_PROFILE_BITS + _HEVC_LEVEL_BITS)
    if not extra_sub_layers:
        return
    present_flags = [(bits.read_flag(), bits.read_flag()) for _ in range(8)]  # The pairs are padded to eight.
    for has_profile, has_level in present_flags[:extra_sub_layers]:
        if has_profile:
            bits.read_bits(_HEVC_PROFILE_BITS)
        if has_level:
            bits.read_bits(_HEVC_LEVEL_BITS)


def parse_hevc_pps(bits: BitReader) -> HevcPps:
    """Parse pic_parameter_set_rbsp (7.3.2.3)."""
    bits.skip_exp_golomb(2)  # The ids of this PPS and of its SPS
    bits.read_flag()  # dependent_slice_segments_enabled_flag
    return HevcPps(output_flag_present=bits.read_flag(), extra_slice_header_bits=bits.read_bits(3))
