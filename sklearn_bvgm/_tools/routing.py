"""Passing weights, exposures and other metadata on, with and without scikit-learn's routing.

A *tool* is a meta-estimator of this package: the search or the selector. Its *parts* are the
objects that it calls, such as its estimator and its splitter.

A tool's methods name some metadata in their signatures, such as ``sample_weight``. Those go on to
the estimator unless the estimator's own requests say otherwise. So, when routing is enabled, it is
enough to request them on either the tool or the estimator.
"""

from typing import Any, ClassVar

from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping


class Tool(MetaEstimatorMixin, BaseEstimator):
    """A meta-estimator that passes rows, and the metadata that come with them, to its parts."""

    # The methods for which the tool has metadata requests of its own.
    _routed: ClassVar[tuple[str, ...]] = ("fit",)

    def _parts(self) -> dict[str, tuple[Any, dict[str, str]]]:
        """Return ``{name: (part, {the tool's method: the part's method that it calls})}``."""
        raise NotImplementedError

    def _router(self) -> MetadataRouter:
        """Return a router that knows the requests of the parts, but not the tool's own."""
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
        router = self._router()
        own_requests = super().get_metadata_routing()
        for method in self._routed:
            request = getattr(own_requests, method)
            for name, alias in list(request.requests.items()):
                # An alias of None makes scikit-learn raise if the metadata is passed. Where the
                # parts have said whether they want it, the user need not say so on the tool too.
                if alias is None and not _is_unset(router, method, name):
                    request.add_request(param=name, alias=False)
        return router.add_self_request(own_requests)

    def _route(self, method: str, named: dict, others: dict) -> dict[str, dict[str, Any]]:
        """Return the keyword arguments for each part, by the part's name.

        ``named`` holds the metadata that the signature of ``method`` names, and ``others`` the
        rest. If routing is not enabled, the estimator gets them all.
        """
        if not get_config()["enable_metadata_routing"]:
            return {"estimator": named | others}
        router = self._router()
        router.validate_metadata(method=method, params=others)
        # Named metadata on which the estimator has no request go straight to it. The rest follow
        # the requests.
        direct = {name: value for name, value in named.items() if _is_unset(router, method, name)}
        by_request = {name: value for name, value in named.items() if name not in direct} | others
        arguments: dict[str, dict[str, Any]] = {}
        for part, by_callee in router.route_params(caller=method, params=by_request).items():
            arguments[part] = {}
            for params in by_callee.values():
                arguments[part].update(params)
        arguments["estimator"] = direct | arguments.get("estimator", {})
        return arguments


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
