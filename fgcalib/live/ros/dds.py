"""ROS 2 topics through Cyclone DDS, with the message types and the CDR codec of rosbags.

One thread must make all calls, `close` too. Cyclone's Python layer takes the interpreter lock
while it holds its own, so a second thread or the interpreter's exit can deadlock with it.
"""

import os
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from cyclonedds import builtin, core, domain, idl, pub, sub, topic, util
from cyclonedds.qos import Policy, Qos
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

from fgcalib.errors import InputError
from fgcalib.live.ros.discovery import cyclone_settings

TYPES = get_typestore(Stores.ROS2_HUMBLE)
_RELIABLE = Policy.Reliability.Reliable(util.duration(milliseconds=100))
_PLAIN_CDR = Policy.DataRepresentation(use_cdrv0_representation=True)
# Distributions differ in the members' names: some end in an underscore.
_ANY_NAMES = Policy.TypeConsistency.AllowTypeCoercion(True, True, True, False, False)
_UNMATCHED_SECONDS = 2.0
_LARGEST_DOMAIN = 232


def _keep_in_cdr(struct: Any) -> Any:
    """Cyclone's own decoder would make a list of an image's bytes.

    The methods are set on the type itself. A base class would be part of the type that peers see.
    """
    struct.__init__ = lambda sample, content: setattr(sample, "content", content)
    struct.serialize = lambda sample, *_, **__: sample.content
    struct.deserialize = struct.deserialize_key = staticmethod(lambda data, *_, **__: struct(data))
    return struct


@cache
def _idl_type(name: str, octets: bool) -> Any:
    """With `octets`, uint8 is declared as IDL did before it had that type."""

    def declared(kind: Nodetype, details: Any) -> Any:
        if kind is Nodetype.NAME:
            return _idl_type(details, octets)
        if kind is Nodetype.BASE:
            base = "byte" if octets and details[0] == "uint8" else details[0]
            return {"string": str, "bool": bool}.get(base) or getattr(idl.types, base)
        element: Any = declared(*details[0])
        types: Any = idl.types
        return (
            types.array[element, details[1]] if kind is Nodetype.ARRAY else types.sequence[element]
        )

    package, _, short = name.split("/")
    members = {member: declared(*kind) for member, kind in TYPES.fielddefs[name][1]}
    typename = f"{package}::msg::dds_::{short}_"
    return _keep_in_cdr(idl.make_idl_struct(short, typename, members, dataclassify=False))


class Publication(NamedTuple):
    topic: str
    type: str
    is_reliable: bool
    is_latched: bool


@dataclass
class _Subscription:
    offers: set[Publication]
    readers: list[Any]
    octets: bool
    since: float = field(default_factory=time.monotonic)


class Participant:
    def __init__(self) -> None:
        number = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
        if not (number.isascii() and number.isdigit() and int(number[:9]) <= _LARGEST_DOMAIN):
            raise InputError(f"ROS_DOMAIN_ID is {number!r}. Set it to a number from 0 to 232.")
        self.domain_id = int(number)
        settings = cyclone_settings(os.environ)
        try:
            is_ascii = settings.isascii()  # Cyclone reads any other text itself, without ours
            self._domain = domain.Domain(self.domain_id, settings) if is_ascii else None
            self._participant = domain.DomainParticipant(self.domain_id)
        except core.DDSException as error:
            raise InputError(
                f"DDS does not start ({error}). Check CYCLONEDDS_URI, and that a network "
                "interface is up."
            ) from None
        self._discovery = builtin.BuiltinDataReader(
            self._participant, builtin.BuiltinTopicDcpsPublication
        )
        self._waitset = core.WaitSet(self._participant)
        self._publications: dict[Any, Publication] = {}
        self._topics: dict[tuple[str, str, bool], Any] = {}
        self._subscriptions: dict[str, _Subscription] = {}
        self._writers: dict[str, Any] = {}
        self._waking: Any = None
        self.news_at = time.monotonic()
        """When a topic last appeared."""

    def discover(self) -> None:
        for sample in self._discovery.take(1000):
            if sample.sample_info.instance_state != core.InstanceState.Alive:
                self._publications.pop(sample.key, None)
            elif sample.topic_name and sample.participant_key != self._participant.guid:
                package, _, short = sample.type_name.partition("::msg::dds_::")
                name = f"{package}/msg/{short.removesuffix('_')}"
                if sample.topic_name.startswith("rt/") and name in TYPES.fielddefs:
                    found = Publication(
                        sample.topic_name[2:],
                        name,
                        isinstance(sample.qos[Policy.Reliability], Policy.Reliability.Reliable),
                        sample.qos[Policy.Durability] != Policy.Durability.Volatile,
                    )
                    if all(found.topic != known.topic for known in self._publications.values()):
                        self.news_at = time.monotonic()
                    self._publications[sample.key] = found

    def topics(self, types: tuple[str, ...]) -> dict[str, str]:
        """Those that are published now, each with its type's short name."""
        found = ((p.topic, p.type.rpartition("/")[2]) for p in self._publications.values())
        return {name: short for name, short in sorted(found) if short in types}

    def _topic(self, name: str, kind: str, octets: bool = False) -> Any:
        if (key := (name, kind, octets)) not in self._topics:
            self._topics[key] = topic.Topic(self._participant, f"rt{name}", _idl_type(kind, octets))
        return self._topics[key]

    def take(self, name: str, depth: int = 1, *, wakes: bool = False) -> list[tuple[str, bytes]]:
        """A topic's newest messages with their type. If it `wakes`, they end a `wait`."""
        offers = {p for p in self._publications.values() if p.topic == name}
        known, octets = self._subscriptions.get(name), False
        if known and offers and time.monotonic() - known.since > _UNMATCHED_SECONDS:
            known.since = time.monotonic()
            if not any(reader.get_matched_publications() for reader in known.readers):
                octets, known = not known.octets, None
        if offers and (known is None or not offers <= known.offers):
            self._subscriptions[name] = known = self._subscribe(offers, depth, octets)
            if wakes:
                self._wake_on(known.readers[0])
        return [
            (min(known.offers).type, sample.content)
            for reader in (known.readers if known else ())
            for sample in reader.take(depth)
            if known and sample.sample_info.valid_data
        ]

    def _subscribe(self, offers: set[Publication], depth: int, octets: bool) -> _Subscription:
        """A reader hears only publishers that offer as much as it asks for."""
        name, kind = min(offers)[:2]
        readers = []
        for is_latched in sorted({offer.is_latched for offer in offers}):
            is_reliable = all(o.is_reliable for o in offers if o.is_latched == is_latched)
            qos = Qos(
                _RELIABLE if is_reliable else Policy.Reliability.BestEffort,
                Policy.Durability.TransientLocal if is_latched else Policy.Durability.Volatile,
                Policy.History.KeepLast(depth),
                Policy.IgnoreLocal.Participant,
                _ANY_NAMES,
            )
            readers.append(sub.DataReader(self._participant, self._topic(name, kind, octets), qos))
        return _Subscription(offers, readers, octets)

    def _wake_on(self, reader: Any) -> None:
        if self._waking is not None:
            self._waitset.detach(self._waking)
        states = core.SampleState.Any | core.ViewState.Any | core.InstanceState.Any
        self._waking = core.ReadCondition(reader, states)
        self._waitset.attach(self._waking)

    def wait(self, seconds: float) -> None:
        if self._waking is None:
            time.sleep(seconds)
        else:
            self._waitset.wait(util.duration(seconds=seconds))

    def publish(self, name: str, message: Any, *, is_latched: bool = False) -> None:
        kind = message.__msgtype__
        if name not in self._writers:
            durability = (
                Policy.Durability.TransientLocal if is_latched else Policy.Durability.Volatile
            )
            qos = Qos(_RELIABLE, durability, Policy.History.KeepLast(1), _PLAIN_CDR)
            self._writers[name] = pub.DataWriter(self._participant, self._topic(name, kind), qos)
        content = bytes(TYPES.serialize_cdr(message, kind))
        self._writers[name].write(_idl_type(kind, False)(content))

    def withdraw(self, name: str) -> None:
        """Stop offering a latched message to those who join later."""
        self._writers.pop(name, None)

    def close(self) -> None:
        for writer in self._writers.values():
            with suppress(AttributeError):  # which cyclonedds 11.0 raises for a timeout
                writer.wait_for_acks(util.duration(milliseconds=500))
        writer = None
        # Dropping the last reference deletes an entity. Children go before their parents.
        for name in ("_waitset", "_waking", "_writers", "_subscriptions", "_discovery", "_topics"):
            delattr(self, name)
        del self._participant, self._domain
