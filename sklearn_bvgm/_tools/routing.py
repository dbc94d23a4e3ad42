"""Passing weights, exposures and other metadata on, with and without scikit-learn's routing.

A tool's methods name some metadata in their signatures. Those go on to the estimator unless its
own requests say otherwise, so a request on either the tool or the estimator is enough.
"""

from typing import Any

from sklearn import get_config
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping


def make_router(tool: Any, **parts: tuple[Any, dict[str, str]]) -> MetadataRouter:
    """Return a router to the parts. Each comes with its method for each method of the tool."""
    router = MetadataRouter(owner=type(tool).__name__)
    for name, (part, callees) in parts.items():
        mapping = MethodMapping()
        for caller, callee in callees.items():
            mapping.add(caller=caller, callee=callee)
        router.add(method_mapping=mapping, **{name: part})
    return router


def with_own_requests(router: MetadataRouter, own: Any, methods: tuple[str, ...]) -> MetadataRouter:
    """Add a copy of the tool's own requests, less those left unset that the parts have settled."""
    for method in methods:
        request = getattr(own, method)
        for name, alias in list(request.requests.items()):
            if alias is None and not _is_unset(router, method, name):
                request.add_request(param=name, alias=False)
    return router.add_self_request(own)


def _is_unset(router: MetadataRouter, method: str, name: str) -> bool:
    """Tell whether a part takes this metadata, but has not said whether it wants it."""
    try:
        router.route_params(caller=method, params={name: True})
    except UnsetMetadataPassedError:
        return True
    return False


def given(**metadata: Any) -> dict[str, Any]:
    """Return the metadata that are not None."""
    return {name: value for name, value in metadata.items() if value is not None}


def routing_is_on() -> bool:
    """Tell whether scikit-learn's metadata routing is enabled."""
    return get_config()["enable_metadata_routing"]


def route(
    router: MetadataRouter, method: str, named: dict[str, Any], others: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """Return the keyword arguments for each part. Routing must be on."""
    router.validate_metadata(method=method, params=others)
    direct = {name: value for name, value in named.items() if _is_unset(router, method, name)}
    asked = {name: value for name, value in named.items() if name not in direct} | others
    routed = router.route_params(caller=method, params=asked)
    parts = {
        name: {key: value for call in calls.values() for key, value in call.items()}
        for name, calls in routed.items()
    }
    return parts | {"estimator": direct | parts.get("estimator", {})}
