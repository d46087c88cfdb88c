<?xml version="1.0" encoding="UTF-8"?>
<!--
  Cyclone DDS for large images. Give it to every process that takes them:

    export CYCLONEDDS_URI=/path/to/cyclonedds.xml

  Linux grants no more than net.core.rmem_max, which should be 4194304 or more.
-->
<CycloneDDS xmlns="https://cdds.io/config">
  <Domain Id="any">
    <Internal>
      <!-- The default, 1 MB, is smaller than a frame. -->
      <SocketReceiveBufferSize max="32MB"/>
    </Internal>
  </Domain>
</CycloneDDS>
