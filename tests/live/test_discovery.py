from xml.etree import ElementTree

import pytest

from fgcalib.errors import InputError
from fgcalib.live.ros.discovery import cyclone_settings


def peers_and_cards(**environment):
    root = ElementTree.fromstring(f"<all>{cyclone_settings(environment)}</all>")
    return [
        [node.get("address") for node in root.iter(tag)] for tag in ("Peer", "NetworkInterface")
    ]


def test_static_peers_are_reached_unless_only_localhost_is_allowed():
    peers = {"ROS_STATIC_PEERS": "robot; a<b"}
    assert peers_and_cards() == [[], []]
    assert peers_and_cards(**peers) == [["robot", "a<b"], []]
    assert peers_and_cards(**peers, ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST") == [
        ["robot", "a<b", "127.0.0.1"],
        [],
    ]
    assert peers_and_cards(**peers, ROS_LOCALHOST_ONLY="1") == [["127.0.0.1"]] * 2
    with pytest.raises(InputError, match="LOCALHOST"):
        peers_and_cards(ROS_AUTOMATIC_DISCOVERY_RANGE="OFF")
