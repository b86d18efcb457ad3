<!--
  ets-wms13 gives each elevation option's top test the name of another test, which replaces it.
  This starts the tests of maps that are so left out.
-->
<ctl:package
    xmlns:ctl="http://www.occamlab.com/ctl"
    xmlns:xsl="http://www.w3.org/1999/XSL/Transform"
    xmlns:facade="urn:x-ogc-facade:cite"
    xmlns:raster="https://cite.opengeospatial.org/wms-1.3.0/src/ctl/raster_elevation.xml"
    xmlns:vector="https://cite.opengeospatial.org/wms-1.3.0/src/ctl/vector_elevation.xml">
  <ctl:test name="facade:elevations">
    <ctl:param name="capabilities-url"/>
    <ctl:assertion>Maps show the elevations that were asked for.</ctl:assertion>
    <ctl:code>
      <xsl:variable name="document">
        <ctl:request>
          <ctl:url><xsl:value-of select="$capabilities-url"/></ctl:url>
        </ctl:request>
      </xsl:variable>
      <xsl:if test="not($document/*)"><ctl:fail/></xsl:if>
      <ctl:for-each select="$document/*">
        <ctl:call-test name="raster:dims"/>
        <ctl:call-test name="vector:dims"/>
      </ctl:for-each>
    </ctl:code>
  </ctl:test>
</ctl:package>
