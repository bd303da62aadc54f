<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Ulm"><coordinates><x>9.99</x><y>48.40</y></coordinates></node>
   <node id="Köln"><coordinates><x>6.96</x><y>50.94</y></coordinates></node>
   <node id="Kiel"><coordinates><x>10.14</x><y>54.32</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1">
    <source>Ulm</source><target>Köln</target>
    <preInstalledModule><capacity>100.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>400.0</capacity><cost>9.0</cost></addModule></additionalModules>
   </link>
   <link id="L2">
    <source>Köln</source><target>Kiel</target>
    <additionalModules>
     <addModule><capacity>155.0</capacity><cost>3.0</cost></addModule>
     <addModule><capacity>622.0</capacity><cost>8.0</cost></addModule>
    </additionalModules>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1">
   <source>Ulm</source><target>Kiel</target><demandValue> 12.5 </demandValue>
   <admissiblePaths><admissiblePath id="P_0"><linkId>L1</linkId><linkId>L2</linkId></admissiblePath></admissiblePaths>
  </demand>
  <demand id="D2">
   <source>Kiel</source><target>Köln</target><routingUnit>2</routingUnit><demandValue>3.0</demandValue>
  </demand>
 </demands>
</network>
