"""One setting of the controls for all the uncertain cases of a study."""

KEPT_AS = "robust policy"  # the name under which a store keeps the answer
