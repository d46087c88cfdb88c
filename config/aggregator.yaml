# Groups this package's diagnostics:
#   ros2 run diagnostic_aggregator aggregator_node --ros-args --params-file aggregator.yaml
/**:
  ros__parameters:
    path: Vision
    enhancement:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Enhancement
      contains: [": enhancement"]
      timeout: 5.0
    features:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Features
      contains: [": features"]
      timeout: 5.0
      discard_stale: true  # The probe is optional.
