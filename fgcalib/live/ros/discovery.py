"""Cyclone DDS's settings, with the limits on discovery that ROS 2's variables set."""

from collections.abc import Mapping
from xml.sax.saxutils import quoteattr

from fgcalib.errors import InputError

# Without a large buffer, a best-effort image loses a fragment, and so all of them are lost.
_BUFFER = '<Internal><SocketReceiveBufferSize max="16MB"/></Internal>'
# 1.15 is the vendor id of Fast DDS. In ROS 2 Kilted its type information matches none of ours.
_BY_TYPE_NAME = "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"
_LOOPBACK = '<Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>'
_RANGES = ("", "SUBNET", "SYSTEM_DEFAULT", "LOCALHOST")
_MOST_PARTICIPANTS = 120  # on one computer. Without multicast, each one's port is asked in turn.


def cyclone_settings(environment: Mapping[str, str]) -> str:
    """The user's own CYCLONEDDS_URI comes last, and so wins."""
    reach = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").strip()
    if reach not in _RANGES:
        raise InputError(
            f"ROS_AUTOMATIC_DISCOVERY_RANGE is {reach!r}, with which no node can be found. Set it "
            "to LOCALHOST or SUBNET."
        )
    is_alone = environment.get("ROS_LOCALHOST_ONLY", "").strip() == "1"
    named = "" if is_alone else environment.get("ROS_STATIC_PEERS", "")
    peers = [peer.strip() for peer in named.split(";") if peer.strip()]
    parts = [_BUFFER, _BY_TYPE_NAME]
    if is_alone or reach == "LOCALHOST":
        parts.append(
            f"<General>{'' if peers else _LOOPBACK}<AllowMulticast>false</AllowMulticast></General>"
        )
        peers.append("127.0.0.1")
    if peers:
        listed = "".join(f"<Peer address={quoteattr(peer)}/>" for peer in peers)
        parts.append(
            "<Discovery><ParticipantIndex>auto</ParticipantIndex>"
            f"<MaxAutoParticipantIndex>{_MOST_PARTICIPANTS}</MaxAutoParticipantIndex>"
            f"<Peers>{listed}</Peers></Discovery>"
        )
    return ",".join([*parts, environment.get("CYCLONEDDS_URI", "")])
