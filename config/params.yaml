# The defaults. Copy this file, keep what you change, and pass it as params_file.
# It serves every node and uw-enhance. docs/nodes.md and docs/parameters.md list the valid values.
/**:
  ros__parameters:
    # The enhancement method.
    method: auto
    # False passes frames through unchanged.
    enabled: true
    # Blends from the raw frame (0) to the enhanced one (1). (0 to 1)
    strength: 1.0
    # Fraction of the width, from the left, that stays raw for comparison, with a line at its edge. (0 to 1)
    split: 0.0
    # Time over which frame-wide statistics are smoothed, in seconds; 0 treats each frame alone. (0 to 60)
    smoothing_time: 1.0
    # Set this for frames in linear light, as a bare sensor gives them: they get the sRGB display curve.
    linear_input: false
    # How much noise to remove before the method, by averaging over frames along the motion. (0 to 1)
    noise_reduction: 0.0
    # How far to dim drifting marine snow before the method. It can hide small animals. (0 to 1)
    snow_removal: 0.0
    # Left edge of the region of interest for statistics, as a fraction of the width. (0 to 0.99)
    roi_x: 0.0
    # Top edge of the region of interest, as a fraction of the height. (0 to 0.99)
    roi_y: 0.0
    # Width of the region of interest, as a fraction; it is cut off at the frame's edge. (0.01 to 1)
    roi_width: 1.0
    # Height of the region of interest, as a fraction. (0.01 to 1)
    roi_height: 1.0
    # Number of threads for the pixel loops; 0 uses as many as OpenCV does. (0 to 64)
    threads: 0

    # Read frames as this, whatever their label; auto trusts the label.
    input_encoding: auto
    # Low bits that carry the picture in a 16-bit stream; 16 if it is aligned high. (8 to 16)
    significant_bits: 16
    # auto gives bgr8 for colour and mono8 for mono. Only the methods survey and none fill all of 16 bits.
    output_encoding: auto
    # Quality of the compressed output. (1 to 100)
    jpeg_quality: 80

    # The input's transport: raw subscribes to image, compressed to image/compressed, and so on.
    image_transport: raw
    # Maximum width of the compressed output, in pixels; 0 keeps the frame's width. (0 to 16384)
    compressed_width: 0
    # Maximum frame rate of the compressed output, in Hz; 0 sends every frame. (0 to 1000)
    compressed_rate: 0.0
    # Maximum width of the picture in the panel, in pixels. (64 to 4096)
    preview_width: 960
    # Maximum frame rate of the picture in the panel, in Hz. (1 to 60)
    preview_rate: 10.0
    # Skips frames while nobody subscribes to the output.
    lazy: false
    # Rate of the quality measurements, in Hz; 0 turns them off. (0 to 30)
    metrics_rate: 1.0
    # Diagnostics warn when the p95 of the processing time exceeds this; 0 turns the check off. (0 to 60000)
    latency_budget_ms: 100.0
    # Seconds without a frame before diagnostics warn; 0 adapts to the camera's frame rate. (0 to 86400)
    frame_timeout: 0.0
    # Set this for frames from a bag: up to 16 are queued, and a slow start raises no warning.
    replay: false

    # Seconds by which the stamps of a pair may differ. (0 to 1)
    stamp_tolerance: 0.005

    # The default: restores colour to suit the water, and evens out the light of lamps.
    auto:
      # How much of the colour cast to remove. (0 to 1)
      colour: 1.0
      # How much contrast to add; 0 keeps the camera's. (0 to 1.5)
      contrast: 1.0
      # How much noise to smooth away; above 0 it takes a second pass. (0 to 1)
      denoise: 0.0
      # How far to even out the light and add local contrast, where needed; 0 treats every place alike. (0 to 1)
      evenness: 1.0
      # Brightens or darkens the result, in stops. White stays white. (-3 to 3)
      brightness: 0.0

    # For feature trackers: uniform local contrast in grey, from the channels that carry signal.
    slam:
      # The local deviation to aim for, in grey levels. (10 to 100)
      contrast: 45.0
      # Size of a neighbourhood, as a share of the frame's side. (0.01 to 0.2)
      scale: 0.08
      # Share of the large-scale light and shade to keep. (0 to 1)
      shading: 0.6
      # Grey levels of noise that the gain may lead to. (1 to 30)
      noise_limit: 6.0
      # Sigma of the noise filter, in pixels. Small clean frames get less. (0.1 to 1.5)
      blur: 1.5

    # Adaptive gray world for colour, differential histogram equalisation for intensity.
    agw_dhe:
      # Weight of the global mean against the local one; 1 is plain gray world. (0 to 1)
      alpha: 0.5
      # L: the local mean spans 2L + 1 pixels each way. (1 to 100)
      radius: 10

    # Relative global histogram stretching, then a stretch in CIELAB. For shallow water.
    rghs:
      # Share of pixels that each stretch gives up at each end. (0 to 0.2)
      tail: 0.001
      # d: metres from camera to scene; sets the top of the stretch. (0 to 20)
      distance: 3.0
      # Reach of the noise filter in pixels; 0 is off. (0 to 7)
      bilateral_radius: 2
      # Colour difference that the noise filter smooths. (1 to 100)
      bilateral_sigma: 25.0
      # Base of the a/b curve; higher is more vivid, 1 is off. (1 to 2)
      phi: 1.3

    # Dehazing by the red channel's deficit, then colour correction.
    dehaze_cc:
      # Side of the patch on a 512 x 512 frame; scaled with the frame. (3 to 101)
      patch: 31
      # Reach of the guided filter on a 512 x 512 frame. (2 to 120)
      guide_radius: 30
      # Higher makes the transmission follow edges less. (0.0001 to 1)
      guide_epsilon: 0.001
      # w: the least transmission; lower removes more haze. (0.3 to 1)
      floor: 0.7
      # Factor on the transmission; lower gives more contrast. (0.5 to 1)
      alpha: 0.8
      # Metres of water to compensate. Shows only where equalisation is below 1. (0 to 15)
      distance: 3.0
      # Strength of the histogram equalisation. (0 to 1)
      equalisation: 1.0
      # Reach of the noise filter in pixels; 0 is off. (0 to 7)
      bilateral_radius: 2
      # Colour difference that the noise filter smooths. (1 to 100)
      bilateral_sigma: 25.0

    # Denoising, stretching and CLAHE in RGB, then sharpening of the luminance.
    rypro:
      # Sigma of the 3 x 3 Gaussian, in pixels. (0.1 to 1)
      sigma: 0.5
      # Steps of Perona-Malik diffusion; 0 is off. (0 to 20)
      diffusion_steps: 2
      # K: edges above this many levels stop the diffusion. (0.5 to 255)
      diffusion_k: 1.0
      # CLAHE's limit on MATLAB's scale; higher is harsher. (0 to 1)
      clip_limit: 0.05
      # CLAHE's tiles along each side. (1 to 16)
      grid: 2
      # Weight of the Laplacian; 0 is off. (0 to 3)
      sharpen: 1.0

    # Retinex with adaptive colour restoration, then separate work on saturation, light and detail.
    imsrcr:
      # c of the smallest surround, in pixels. (4 to 1000)
      scale_small: 15.0
      # c of the middle surround, in pixels. (4 to 1000)
      scale_medium: 80.0
      # c of the largest surround, in pixels. (4 to 1000)
      scale_large: 250.0
      # Nonlinearity of the colour factor; lower is stronger. (10 to 1000)
      theta: 125.0
      # Standard deviations from mid-grey to white; lower is harsher. (1 to 6)
      spread: 2.5
      # 0 scales each channel alone, which cancels the adaptive gain; 1 keeps it whole. (0 to 1)
      shared_scale: 0.25
      # a: gain on saturations below 0.3. (0.5 to 2)
      saturation_low: 1.3
      # b: gain on saturations above 0.7. (0.3 to 1)
      saturation_high: 0.7
      # Width of the blend across both joints; 0 jumps. (0 to 0.4)
      saturation_blend: 0.2
      # Base of the adaptive gamma; lower evens the light more. (0.1 to 1)
      omega: 0.5
      # CLAHE's limit on OpenCV's scale; higher is more detail. (0 to 10)
      clip_limit: 1.0
      # CLAHE's tiles along each side. (1 to 16)
      grid: 8
      # Smoothing by the weighted guided filter; 0 is off. (0 to 1)
      epsilon: 0.01

    # White patch: scales each channel so that its brightest part is white.
    white_patch:
      # Share of pixels allowed above white; 0 takes the maximum. (0 to 0.2)
      tail: 0.01

    # Contrast-limited adaptive histogram equalisation of CIELAB's lightness.
    clahe:
      # The limit, on OpenCV's scale; higher is harsher. (0 to 40)
      clip_limit: 2.0
      # Tiles along each side. (1 to 16)
      grid: 8

    # Integrated colour model (Iqbal 2007): a stretch in RGB, then one in HSI.
    icm:
      # Share of pixels that the RGB stretch gives up at each end. (0 to 0.2)
      tail: 0.002

    # Unsupervised colour correction (Iqbal 2010): balance, one-sided stretches, then HSI.
    ucm:
      # Share of pixels that the RGB stretch gives up at each end. (0 to 0.2)
      tail: 0.002

    # Dark channel prior (He 2009), refined by a guided filter. Made for haze in air.
    dcp:
      # The patch spans 2 radius + 1 pixels each way. (0 to 50)
      radius: 7
      # Share of the haze to remove. (0 to 1)
      omega: 0.95
      # t0: the least transmission. (0.05 to 1)
      floor: 0.1

    # Multi-scale Retinex with colour restoration (Jobson 1997), stretched for display.
    msrcr:
      # Nonlinearity of the colour factor; lower is stronger. (10 to 1000)
      alpha: 125.0
      # Share of pixels that the stretch gives up at each end. (0 to 0.2)
      tail: 0.01

    # Colour balance, then multi-scale fusion of a darkened and a sharpened copy (Ancuti 2018).
    fusion:
      # Alpha of the red compensation. (0 to 2)
      red: 1.0
      # Alpha of the blue compensation, for turbid water. (0 to 2)
      blue: 0.0
      # Exponent of the darkened copy. (1 to 4)
      gamma: 2.0

    # For mosaics and 3D models of a seabed: takes out the lamp's pattern and the water, so that overlapping frames agree.
    survey:
      # Brightens or darkens the result, in stops. (-3 to 3)
      brightness: 0.0
      # How much of the estimated backscatter to subtract. (0 to 1)
      backscatter: 1.0
      # How far to bring out texture over pixel noise, for feature matching; 0 turns that off. (0 to 4)
      detail: 1.0
      # The red of the usual seabed in the output, as a multiple of its green. (0.5 to 2)
      red: 1.0
      # The blue of the usual seabed in the output, as a multiple of its green. (0.5 to 2)
      blue: 1.0
