_target_: devices.py:OnGpu
n_initial: null
batch_size: 4
