<!-- The jars that Ncwms.java needs. edal-wms 1.5.2 is the WMS of ncWMS 2.5.2. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>tests</groupId>
  <artifactId>ncwms</artifactId>
  <version>0</version>
  <dependencies>
    <dependency>
      <groupId>uk.ac.rdg.resc</groupId>
      <artifactId>edal-wms</artifactId>
      <version>1.5.2</version>
    </dependency>
    <dependency>
      <groupId>uk.ac.rdg.resc</groupId>
      <artifactId>edal-xml-catalogue</artifactId>
      <version>1.5.2</version>
    </dependency>
    <dependency>
      <groupId>org.eclipse.jetty</groupId>
      <artifactId>jetty-servlet</artifactId>
      <version>9.4.57.v20241219</version>
    </dependency>
  </dependencies>
</project>
