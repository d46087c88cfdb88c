<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS for large images. Give it to every process that sends or takes them:

    export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/fastdds.xml   (Humble, Jazzy)
    export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/fastdds.xml    (Kilted and later)

  With ROS_LOCALHOST_ONLY=1, use fastdds_localhost.xml instead: this file would open the process to the network.
-->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <transport_descriptors>
      <!-- On one host. The default segment, 512 kB, is smaller than a frame. -->
      <transport_descriptor>
        <transport_id>uw_enhance_shm</transport_id>
        <type>SHM</type>
        <maxMessageSize>8388608</maxMessageSize>
        <segment_size>33554432</segment_size>
        <port_queue_capacity>4096</port_queue_capacity>
      </transport_descriptor>
      <!-- To other hosts. A full or cut tether must not hold up the consumers on board. -->
      <transport_descriptor>
        <transport_id>uw_enhance_udp</transport_id>
        <type>UDPv4</type>
        <non_blocking_send>true</non_blocking_send>
      </transport_descriptor>
    </transport_descriptors>
    <participant profile_name="uw_enhance" is_default_profile="true">
      <rtps>
        <!-- A node that misses the first announcement waits for the next: 1 s instead of 3 s. -->
        <builtin>
          <discovery_config>
            <leaseAnnouncement><sec>1</sec></leaseAnnouncement>
          </discovery_config>
        </builtin>
        <userTransports>
          <transport_id>uw_enhance_shm</transport_id>
          <transport_id>uw_enhance_udp</transport_id>
        </userTransports>
        <useBuiltinTransports>false</useBuiltinTransports>
      </rtps>
    </participant>
    <!-- By default, each further subscription to a topic puts 100 empty buffers on top of those that have grown to a
         frame's size, which are then neither used nor freed. -->
    <data_reader profile_name="uw_enhance_reader" is_default_profile="true">
      <topic>
        <resourceLimitsQos><allocated_samples>0</allocated_samples></resourceLimitsQos>
      </topic>
    </data_reader>
  </profiles>
</dds>
