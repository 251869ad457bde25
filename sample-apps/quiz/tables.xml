<TPT majorProtocolVersion="1" id="tv.example/quiz" tptVersion="1">
  <TDO appID="1" appName="Quiz">
    <URL entry="true">tv.html?app_time_scope=1</URL>
    <Event eventID="1" action="exec" destination="1"/>
    <!-- Each piece of data is an EM with an inline sEM, in base64. -->
    <Event eventID="2" action="exec" destination="3">
      <!-- question 1: Which instrument has 88 keys? -->
      <Data dataID="1">eyJpc190cmFuc3Bvc2FibGUiOnRydWUsInNFTSI6eyJldmVudCI6InF1ZXN0aW9uIiwicG9zaXRpb24iOjEsInRleHQiOiJXaGljaCBpbnN0cnVtZW50IGhhcyA4OCBrZXlzPyIsImNob2ljZXMiOlsiUGlhbm8iLCJPcmdhbiIsIkFjY29yZGlvbiJdfX0=</Data>
      <!-- answer 1: Piano -->
      <Data dataID="2">eyJpc190cmFuc3Bvc2FibGUiOnRydWUsInNFTSI6eyJldmVudCI6ImFuc3dlciIsInBvc2l0aW9uIjoxLCJ0ZXh0IjoiUGlhbm8iLCJjb3JyZWN0IjowfX0=</Data>
      <!-- question 2: Which planet has the shortest day? -->
      <Data dataID="3">eyJpc190cmFuc3Bvc2FibGUiOnRydWUsInNFTSI6eyJldmVudCI6InF1ZXN0aW9uIiwicG9zaXRpb24iOjIsInRleHQiOiJXaGljaCBwbGFuZXQgaGFzIHRoZSBzaG9ydGVzdCBkYXk/IiwiY2hvaWNlcyI6WyJNYXJzIiwiSnVwaXRlciIsIkVhcnRoIl19fQ==</Data>
      <!-- answer 2: Jupiter -->
      <Data dataID="4">eyJpc190cmFuc3Bvc2FibGUiOnRydWUsInNFTSI6eyJldmVudCI6ImFuc3dlciIsInBvc2l0aW9uIjoyLCJ0ZXh0IjoiSnVwaXRlciIsImNvcnJlY3QiOjF9fQ==</Data>
    </Event>
    <Event eventID="3" action="prep" destination="1"/>
  </TDO>
  <TDO appID="2" appName="Quiz on your phone">
    <URL entry="true">phone.html?app_time_scope=1</URL>
    <Event eventID="1" action="exec" destination="2"/>
  </TDO>
</TPT>
<AMT majorProtocolVersion="1" segmentId="tv.example/quiz">
  <Activation targetTDO="1" targetEvent="3" startTime="0" endTime="1000"/>
  <Activation targetTDO="1" targetEvent="1" startTime="1000" endTime="21000"/>
  <Activation targetTDO="2" targetEvent="1" startTime="1000" endTime="21000"/>
  <Activation targetTDO="1" targetEvent="2" targetData="1" startTime="3000" endTime="8000"/>
  <Activation targetTDO="1" targetEvent="2" targetData="2" startTime="9000" endTime="11000"/>
  <Activation targetTDO="1" targetEvent="2" targetData="3" startTime="12000" endTime="17000"/>
  <Activation targetTDO="1" targetEvent="2" targetData="4" startTime="18000" endTime="21000"/>
</AMT>
