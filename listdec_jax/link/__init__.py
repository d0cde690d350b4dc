"""The way from NAL units to link frames in a capture file, and back. No JAX.

A link frame is the bytes that one Ethernet, Wi-Fi or BLE transmission carries:

    link header | IP | UDP | RTP | NAL units | CRC

`transmit` sends a video down these layers, and `listdec_jax.repair` reads them from the bottom up:

    payloads    NAL units in RTP payloads (RFC 7798, RFC 6184), with `payload_rules` to check them
    rtp         RTP packets (RFC 3550)
    udp         UDP over IPv4 and IPv6, and their checksums
    tunnels     VLAN tags, PPPoE, MPLS, GRE, ERSPAN, VXLAN and IP in IP, which are only read
    links       the link types, with `crc` for their CRCs and `wifi` for 802.11's headers
    channels    models that put bit errors into a link frame
    pcap        capture files
    soft_bits   the file that says how reliable each bit of a capture is

Three modules only help the receiver to tell what a capture holds:

    sdp         session descriptions
    wrappers    RTX and RED, which wrap one RTP payload in another
    transports  the ways of carrying video that we cannot repair

To add a link type, define a `Link` in `links.py`. List it in `LINKS` if `listdec transmit --link` should
offer it, or in `_RECEIVE_ONLY` if it is only read from captures. A new CRC goes into `crc.py`. A new channel
model goes into `channels.py`, and its name into the `--channel` flag in `commands/transmit.py`.
"""
