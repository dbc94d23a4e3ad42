"""Passing weights, exposures and other metadata on, with and without scikit-learn's routing.

A tool's methods name some metadata in their signatures. Those go on to the estimator unless its
own requests say otherwise, so a request on either the tool or the estimator is enough.
"""

from typing import Any, ClassVar

from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping


class Tool(MetaEstimatorMixin, BaseEstimator):
    """An estimator that hands rows, and what comes with them, to its parts."""

    _routed: ClassVar[tuple[str, ...]] = ("fit",)  # the methods with requests of its own

    def _parts(self) -> dict[str, tuple[Any, dict[str, str]]]:
        """Return each part by name, with its method for each method of the tool."""
        raise NotImplementedError

    def _router(self) -> MetadataRouter:
        router = MetadataRouter(owner=type(self).__name__)
        for name, (part, callees) in self._parts().items():
            mapping = MethodMapping()
            for caller, callee in callees.items():
                mapping.add(caller=caller, callee=callee)
            router.add(method_mapping=mapping, **{name: part})
        return router

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how metadata reach the estimator and any splitter.

        Returns
        -------
        routing : MetadataRouter
            It is enough that either this object or the part concerned requests them.
        """
        router, own = self._router(), super().get_metadata_routing()
        for method in self._routed:  # What the parts have settled need not be set here too.
            request = getattr(own, method)
            for name, alias in list(request.requests.items()):
                if alias is None and not _is_unset(router, method, name):
                    request.add_request(param=name, alias=False)
        return router.add_self_request(own)

    def _route(self, method: str, named: dict, others: dict) -> dict[str, dict[str, Any]]:
        """Return the keyword arguments for each part. Without routing, the estimator gets all."""
        if not get_config()["enable_metadata_routing"]:
            return {"estimator": named | others}
        router = self._router()
        router.validate_metadata(method=method, params=others)
        direct = {name: value for name, value in named.items() if _is_unset(router, method, name)}
        asked = {name: value for name, value in named.items() if name not in direct} | others
        parts = {
            name: {key: value for call in calls.values() for key, value in call.items()}
            for name, calls in router.route_params(caller=method, params=asked).items()
        }
        return parts | {"estimator": direct | parts.get("estimator", {})}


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
