_target_: experts.py:LeastSquares
step: 1e-4  # of a finite difference; CalculiX prints seven digits
