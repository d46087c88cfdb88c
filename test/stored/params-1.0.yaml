/**:
  ros__parameters:
    method: auto
    enabled: true
    strength: 1.0
    smoothing_time: 1.0
    roi_x: 0.0
    roi_y: 0.0
    roi_width: 1.0
    roi_height: 1.0
    threads: 0
    input_encoding: auto
    significant_bits: 16
    output_encoding: auto
    jpeg_quality: 80
    image_transport: raw
    lazy: false
    metrics_rate: 1.0
    latency_budget_ms: 100.0
    stamp_tolerance: 0.005
    auto:
      colour: 1.0
      contrast: 1.0
      denoise: 0.0
    slam:
      contrast: 45.0
      scale: 0.08
      shading: 0.7
      noise_limit: 6.0
      blur: 1.2
    agw_dhe:
      alpha: 0.5
      radius: 10
    rghs:
      tail: 0.001
      distance: 3.0
      bilateral_radius: 2
      bilateral_sigma: 25.0
      phi: 1.3
    dehaze_cc:
      patch: 31
      guide_radius: 30
      guide_epsilon: 0.001
      floor: 0.7
      alpha: 0.8
      distance: 3.0
      equalisation: 1.0
      bilateral_radius: 2
      bilateral_sigma: 25.0
    rypro:
      sigma: 0.5
      diffusion_steps: 2
      diffusion_k: 1.0
      clip_limit: 0.05
      grid: 2
      sharpen: 1.0
    imsrcr:
      scale_small: 15.0
      scale_medium: 80.0
      scale_large: 250.0
      theta: 125.0
      spread: 2.5
      shared_scale: 0.25
      saturation_low: 1.3
      saturation_high: 0.7
      saturation_blend: 0.2
      omega: 0.5
      clip_limit: 1.0
      grid: 8
      epsilon: 0.01
    white_patch:
      tail: 0.01
    clahe:
      clip_limit: 2.0
      grid: 8
    icm:
      tail: 0.002
    ucm:
      tail: 0.002
    dcp:
      radius: 7
      omega: 0.95
      floor: 0.1
    msrcr:
      alpha: 125.0
      tail: 0.01
    fusion:
      red: 1.0
      blue: 0.0
      gamma: 2.0
