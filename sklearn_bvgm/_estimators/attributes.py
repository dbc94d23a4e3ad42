"""The names of the fitted attributes. A new fit deletes these, and leaves a subclass's own."""

# With a treatment, these come from a second fit, in which the propensity is a term.
_OF_EFFECTS = """
    _posterior_ _softmax_ _effect_sd_ coef_ intercept_
    sigma_ noise_df_ outlier_score_ background_share_ dispersion_ cutpoints_
    """
_OF_THE_INPUT = """
    n_features_in_ feature_names_in_ categories_ classes_ order_ groups_ knots_ event_times_
    _columns_ _column_labels_ _has_units_ _had_exposure_ _quartiles_ _treatments_ _n_far_knots_
    _time_scale_ treatment_proba_ _support_
    """
_OF_THE_SELECTION = """
    selection_proba_ selection_proba_se_ selection_proba_range_ class_selection_proba_
    value_proba_ gap_proba_ _cycles_
    curve_proba_ interaction_proba_ free_mask_ spread_proba_ hurdle_proba_
    slab_scale_ inclusion_rate_ b_ coupling_ graph_proba_ estimators_
    _selection_ _union_ _place_ _pairs_ _paired_ _moments_ _parts_ _positive_
    """
_OF_THE_RUN = """
    findings_ converged_ n_draws_ n_restarted_chains_ r_hat_ effective_size_ magnetization_
    cluster_features_ cluster_aligned_ cluster_anti_aligned_
    """
OF_EFFECTS = frozenset(_OF_EFFECTS.split())
# A spread or a hurdle has its own value of each of these, or none.
OF_A_PART = OF_EFFECTS | frozenset((_OF_THE_SELECTION + _OF_THE_RUN).split())
FITTED = OF_A_PART | frozenset(_OF_THE_INPUT.split())
