"""The product of links that a view measures."""

from fgcalib.data.recording import View
from fgcalib.factors import Chain
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model


def camera_from_target(model: Model, index: int) -> Chain:
    """The chain that a view measures."""
    if not model.links:
        return Chain(Key.VIEW(index))
    view = model.views[index]
    flex = model.cameras[view.camera].flex_key(model, view)
    return through_rig(model, view) if flex is None else Chain(flex) @ through_rig(model, view)


def through_rig(model: Model, view: View) -> Chain:
    """camera_from_target by way of the rig's links."""
    moment, parents = view.station or 0, model.parents_of(view)
    camera = Chain(model.frame_at(Key.CAMERA(view.camera), moment)).inverse()
    seen = camera @ between(model, *parents, moment)
    if view.earlier_station is not None:
        return seen @ (camera @ between(model, *parents, view.earlier_station)).inverse()
    if model.is_scene(view):
        return seen
    return seen @ Chain(model.frame_at(Key.TARGET(view.target), moment))


def between(model: Model, to: str, source: str, station: int) -> Chain:
    """``to_from_source`` of two frames of the rig, at this station."""
    return model.tree.walk(Chain(), to, source, lambda n: model.links[n].pose(model, station))
