"""Takes frames through the package's packetizer and jitter buffer without a socket."""

from uw_enhance_ros.media.network.jitter_buffer import JitterBuffer
from uw_enhance_ros.messages.video import rtp, rtp_nal
from uw_enhance_ros.messages.video.bitstream import Codec

_ARRIVAL_INTERVAL_S = 0.0005
_LONG_AFTER_S = 1e6


def packetize(access_units):
    """Return the datagrams of these frames, which follow each other at 30 Hz."""
    packetizer = rtp_nal.Packetizer()
    return [datagram for index, data in enumerate(access_units) for datagram in packetizer.packetize(data, index / 30)]


def receive(datagrams):
    """Return the access units that these datagrams give in this order, and the number of packets counted as lost."""
    packets = list(filter(None, map(rtp.parse, datagrams)))
    jitter_buffer = JitterBuffer(packets[0])
    ordered = []
    for index, packet in enumerate(packets):
        now = index * _ARRIVAL_INTERVAL_S
        jitter_buffer.add(packet, now)
        ordered += jitter_buffer.pop_packets(now)
    ordered += jitter_buffer.pop_packets(_LONG_AFTER_S)
    depacketizer = rtp_nal.Depacketizer(Codec.H264)
    access_units = [unit for packet, lost in ordered for unit in depacketizer.add(packet, after_gap=lost > 0)]
    return access_units + depacketizer.flush(), sum(lost for _, lost in ordered)
