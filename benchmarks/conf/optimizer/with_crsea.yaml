_target_: ablation.py:WithCrsea
