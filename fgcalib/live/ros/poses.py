"""A link's poses from ROS 2: from tf, from a pose topic, or from joint states."""

import time
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.errors import InputError, Notice
from fgcalib.live.ros.tf import RunningTf, poses_of, stamp_of
from fgcalib.live.ros.topics import Topics, absolute
from fgcalib.live.thresholds import SOURCES
from fgcalib.read.ros.motion import POSE_TYPES, pose_numbers
from fgcalib.read.ros.topics import frame_of
from fgcalib.robot.kinematics import Kinematics

TF = ("TFMessage",)
_JOINTS = ("JointState",)
_PARENTS = {"tool": "base", "reference": "base", "platform": "world"}
_DEPTH = 20


class Feed(Protocol):
    def connect(self) -> None:
        """Choose the topics, and say what is missing. It is called a few times a second."""

    def receive(self) -> None:
        """Deliver what has come."""


class TfFeed:
    def __init__(
        self, topics: Topics, tf: RunningTf, link: str, parent: str | None, child: str | None
    ) -> None:
        self._topics, self._tf, self._link = topics, tf, link
        self._wanted = parent and parent.lstrip("/"), child and child.lstrip("/")
        self._frames: tuple[str, str] | None = None
        self._sent = float("-inf")

    def connect(self) -> None:
        inbox, tree, (parent, child) = self._topics.inbox, self._tf.tree, self._wanted
        if not tree.parents or not self._topics.published(TF):
            self._topics.expect(self._link, "/tf", TF, "transforms")
            return
        if self._link != "tool":  # it hangs on the robot's base, which may still be open
            parent = parent or inbox.frame_names.get("base")
        is_settled = self._topics.is_settled
        is_settled &= time.monotonic() - self._tf.news_at > SOURCES.discovery_seconds
        is_named = bool(parent and child)
        is_known = all(frame in tree.frames for frame in (parent, child) if frame)
        if self._frames is None and not is_named and is_known:
            if not (is_settled and tree.moving and self._link == "tool"):
                return
            self._frames = tree.choose(parent, child)
        try:
            frames = self._frames or tree.choose(parent, child)
            if self._tf.oldest(*frames) is None:
                raise InputError("In tf, {1} is fixed to {0}. Check both names.".format(*frames))
        except InputError as error:
            inbox.notices.hold(
                self._link, Notice("source-missing", str(error)) if is_settled else None
            )
            return
        self._frames = frames
        inbox.notices.hold(self._link, None)
        inbox.origins[self._link] = "tf from {} to {}".format(*frames)
        inbox.frame_names |= dict(zip((_PARENTS[self._link], self._link), frames, strict=True))

    def receive(self) -> None:
        """A pose is only as new as its oldest link, so a link that stops silences it."""
        inbox = self._topics.inbox
        if self._frames is None or self._link not in inbox.origins:
            return
        try:
            if (oldest := self._tf.oldest(*self._frames)) and oldest[0] > self._sent:
                self._sent = oldest[0]
                inbox.put_pose(self._link, self._tf.pose(*self._frames), oldest[1])
        except InputError:  # `connect` says why
            inbox.lose(self._link)
        except ValueError as error:
            inbox.malformed("tf", error)


class PoseFeed:
    def __init__(self, topics: Topics, link: str, topic: str, *, drifts: bool) -> None:
        self._topics, self._link, self._topic = topics, link, str(absolute(topic))
        self._drifts = drifts
        self._frames: tuple[str, str] | None = None

    def connect(self) -> None:
        self._topics.expect(self._link, self._topic, POSE_TYPES, "poses")
        if self._topics.published(POSE_TYPES).get(self._topic) == "Odometry" and not self._drifts:
            message = (
                f"{self._topic} is odometry, but its poses are taken as absolute. If they drift, "
                "as those from wheels do, start again with --robot-odometry."
            )
            self._topics.inbox.notices.hold("odometry", Notice("odometry-as-absolute", message))

    def receive(self) -> None:
        inbox = self._topics.inbox
        for message in self._topics.messages(self._topic, POSE_TYPES):
            frames = frame_of(message), getattr(message, "child_frame_id", "").lstrip("/")
            try:
                pose = poses_of([pose_numbers(message)])[0]
            except ValueError as error:
                inbox.malformed(self._topic, error)
                continue
            if self._frames is None:
                self._frames, inbox.origins[self._link] = frames, self._topic
                names = zip((_PARENTS[self._link], self._link), frames, strict=True)
                inbox.frame_names |= {ours: name for ours, name in names if name}
            if frames == self._frames:
                inbox.put_pose(self._link, pose, stamp_of(message))
            else:
                inbox.lose(self._link)
                text = (
                    f"The poses on {self._topic} are of several frames: {' to '.join(self._frames)}"
                    f", and {' to '.join(frames)}. Publish each on a topic of its own."
                )
                inbox.notices.flash(Notice("mixed-frames", text))


class JointFeed:
    def __init__(
        self, topics: Topics, topic: str | None, kinematics: Kinematics, names: Sequence[str]
    ) -> None:
        self._topics, self._topic, self._kinematics = topics, absolute(topic), kinematics
        self._names = list(names or (joint.name for joint in kinematics.joints))
        self._values: dict[str, float] = {}
        self._others: set[str] = set()
        topics.inbox.frame_names |= dict(zip(("base", "tool"), kinematics.ends, strict=False))

    def connect(self) -> None:
        found = list(self._topics.published(_JOINTS))
        self._topic = self._topic or self._topics.only(found, "joint states", "--joint-topic")
        self._topics.expect("tool", self._topic, _JOINTS, "joint states")
        notice = None
        if self._others and "tool" not in self._topics.inbox.origins and self._topics.is_settled:
            missing = [name for name in self._names if name not in self._values]
            message = (
                f"{self._topic} has no position of {listing(missing)}. It has "
                f"{listing(sorted(self._others), 20)}. Give the model's joints, from base to tool, "
                "with --joint-names."
            )
            notice = Notice("source-missing", message)
        self._topics.inbox.notices.hold("joint names", notice)

    def receive(self) -> None:
        """By name, since their order is arbitrary. Several nodes may each send some joints."""
        inbox = self._topics.inbox
        for message in self._topics.messages(self._topic, _JOINTS, _DEPTH) if self._topic else ():
            given = dict(zip(message.name, message.position.tolist(), strict=False))
            self._others |= set(list(given)[:50]) if len(self._others) < 100 else set()
            self._values |= {name: given[name] for name in self._names if name in given}
            if len(self._values) < len(self._names):
                continue
            joints, self._values = np.array([self._values[name] for name in self._names]), {}
            inbox.origins["tool"] = str(self._topic)
            if (np.abs(joints) < 1e6).all():
                inbox.put_pose("tool", self._kinematics.forward(joints), stamp_of(message), joints)
            else:
                inbox.malformed(str(self._topic), "a joint's position is not a number")
