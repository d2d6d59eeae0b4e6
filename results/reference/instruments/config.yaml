# How many masks, how many planes or how much overlap does a noiseless image need? The image has
# random pixels, which is the hardest kind. Put your own lengths here.
name: instruments
seed: 0
trials: 10

problem:
  - measurement: coded_diffraction
    shape: 24x24
    masks: 2:5
  - measurement: propagation
    shape: 24x24
    planes: 2:5
    distance: 2mm           # between planes
    wavelength: 632.8nm
    pixel: 10um
  - measurement: defocus
    shape: 24x24
    planes: 1:4
    distance: 1um
    wavelength: 520nm
    pixel: 260nm
    na: 0.85
  - measurement: ptychography
    shape: 24x24
    probe: 8                # pixels wide
    overlap: [0.25, 0.375, 0.5, 0.625]

methods:
  - {method: auto, budget: 0.25}
  - {method: raar, max_iterations: 2000}
  - {method: gerchberg_saxton, max_iterations: 2000}
