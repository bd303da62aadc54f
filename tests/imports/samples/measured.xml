<?xml version="1.0"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><granularity>5min</granularity><unit>KBITPERSEC</unit></meta>
 <networkStructure>
  <nodes><node id="Kiel"/><node id="Ulm"/></nodes>
  <links></links>
 </networkStructure>
 <demands>
  <demand id="a"><source>Kiel</source><target>Ulm</target><demandValue>750.5</demandValue></demand>
  <demand id="b"><source>Ulm</source><target>Kiel</target><demandValue>0.0</demandValue></demand>
  <demand id="c"><source>Ulm</source><target>Ulm</target><demandValue>4.0</demandValue></demand>
 </demands>
</network>
