# Groups this package's diagnostics:
#   ros2 run diagnostic_aggregator aggregator_node --ros-args --params-file aggregator.yaml
/**:
  ros__parameters:
    path: Vision
    # The enhancer, source_node and stream_node share one analyzer. So a node that was never started is not missed,
    # but one that dies turns stale and raises the top level. An analyzer without any status would be stale itself.
    enhancement:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Enhancement
      regex: ["/.*: enhancement", "/.*: camera", "/.*: stream"]
      timeout: 5.0
    features:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Features
      regex: ["/.*: features"]
      timeout: 5.0
      discard_stale: true  # The probe is a tool that comes and goes, so its end is no fault.
    panel:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Panel
      regex: ["/.*: panel"]
      timeout: 5.0
      discard_stale: true  # The picture goes on without the panel.
