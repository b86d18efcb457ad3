import java.awt.Color;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.*;
import java.util.*;
import org.eclipse.jetty.server.Server;
import org.eclipse.jetty.servlet.*;
import org.joda.time.*;
import org.joda.time.chrono.ISOChronology;
import org.json.*;
import uk.ac.rdg.resc.edal.catalogue.jaxb.VariableConfig;
import uk.ac.rdg.resc.edal.dataset.*;
import uk.ac.rdg.resc.edal.graphics.utils.*;
import uk.ac.rdg.resc.edal.grid.*;
import uk.ac.rdg.resc.edal.metadata.*;
import uk.ac.rdg.resc.edal.util.*;
import uk.ac.rdg.resc.edal.util.chronologies.ThreeSixtyDayChronology;
import uk.ac.rdg.resc.edal.wms.*;
import uk.ac.rdg.resc.edal.wms.util.*;

/** Serves the grids in the current folder with ncWMS's servlet: `java Ncwms.java PORT`. */
public class Ncwms implements WmsCatalogue, ServerInfo, ContactInfo {
    static JSONObject grids;
    final Map<String, Dataset> datasets = new LinkedHashMap<>();
    final LayerNameMapper names = new SimpleLayerNameMapper();
    final DateTime started = new DateTime();

    public static void main(String[] arguments) throws Exception {
        grids = new JSONObject(Files.readString(Path.of("grids.json")));
        ColourPalette.setDefaultPalette(grids.getJSONArray("palette").join(",").replace("\"", ""));
        GISUtils.getCrs("EPSG:3857"); // Builds the EPSG database, which no request should wait for.
        var servlet = new WmsServlet();
        servlet.setCatalogue(new Ncwms());
        var context = new ServletContextHandler();
        context.addServlet(new ServletHolder(servlet), "/wms");
        var server = new Server(new InetSocketAddress("127.0.0.1", Integer.parseInt(arguments[0])));
        server.setHandler(context);
        server.start();
    }

    Ncwms() {
        addDataset("standard", ISOChronology.getInstanceUTC());
        addDataset("360_day", ThreeSixtyDayChronology.getInstanceUTC());
    }

    void addDataset(String calendar, Chronology chronology) {
        var variables = new ArrayList<GridVariableMetadata>();
        for (Object item : grids.getJSONArray("variables")) {
            var variable = (JSONObject) item;
            if (variable.getString("calendar").equals(calendar)) {
                variables.add(describe(variable, chronology));
            }
        }
        datasets.put(calendar, new Grids(calendar, variables));
    }

    static GridVariableMetadata describe(JSONObject variable, Chronology chronology) {
        var box = grids.getJSONArray("box");
        var cells = new RegularGridImpl(
            box.getDouble(0), box.getDouble(1), box.getDouble(2), box.getDouble(3),
            GISUtils.defaultGeographicCRS(), variable.getInt("columns"), variable.getInt("rows"));
        var times = new ArrayList<DateTime>();
        for (Object date : variable.getJSONArray("times")) {
            times.add(TimeUtils.iso8601ToDateTime(date + "T00:00:00Z", chronology));
        }
        var name = variable.getString("name");
        var axis = times.isEmpty() ? null : new TimeAxisImpl("time", times);
        var parameter = new Parameter(name, name, name, "1", name);
        return new GridVariableMetadata(parameter, cells, null, axis, true);
    }

    static class Grids extends GriddedDataset implements GridDataSource {
        Grids(String id, List<GridVariableMetadata> variables) { super(id, variables); }

        public Array4D<Number> read(String name, int t0, int t1, int z0, int z1,
                int y0, int y1, int x0, int x1) throws IOException {
            byte[] bytes = Files.readAllBytes(Path.of(name + ".bytes"));
            var cells = getVariableMetadata(name).getHorizontalDomain();
            int rows = cells.getYSize(), columns = cells.getXSize(), gap = grids.getInt("no_data");
            return new Array4D<>(t1 - t0 + 1, 1, y1 - y0 + 1, x1 - x0 + 1) {
                public Number get(int... at) {
                    int row = (t0 + at[0]) * rows + y0 + at[2];
                    int value = bytes[row * columns + x0 + at[3]] & 255;
                    return value == gap ? null : Float.valueOf(value);
                }

                public void set(Number value, int... at) {}
            };
        }

        protected DataReadingStrategy getDataReadingStrategy() {
            return DataReadingStrategy.BOUNDING_BOX;
        }

        protected GridDataSource openDataSource() { return this; }
        public void close() {}
    }

    public FeaturesAndMemberName getFeaturesForLayer(String layer, PlottingDomainParams view) {
        var dataset = datasets.get(names.getDatasetIdFromLayerName(layer));
        var variable = names.getVariableIdFromLayerName(layer);
        var features = GraphicsUtils.extractGeneralMapFeatures(dataset, variable, view);
        return new FeaturesAndMemberName(features, variable);
    }

    public EnhancedVariableMetadata getLayerMetadata(VariableMetadata variable) {
        int colours = grids.getJSONArray("palette").length();
        var range = Extents.newExtent(-0.5f, colours - 0.5f);
        var clear = new Color(0, true);
        var id = variable.getId();
        return new VariableConfig(id, id, id, range, "default", clear, clear, clear, "linear", colours) {
            public boolean isQueryable() { return true; }
            public boolean isDisabled() { return false; }
        };
    }

    // What ncWMS reads from its config.xml. The limits are those that it ships with.
    public Collection<Dataset> getAllDatasets() { return datasets.values(); }
    public Dataset getDatasetFromId(String id) { return datasets.get(id); }
    public String getDatasetTitle(String id) { return id; }
    public DateTime getLastUpdateTime() { return started; }
    public LayerNameMapper getLayerNameMapper() { return names; }
    public StyleCatalogue getStyleCatalogue() { return SldTemplateStyleCatalogue.getStyleCatalogue(); }
    public boolean isDownloadable(String layer) { return false; }
    public boolean isQueryable(String layer) { return true; }
    public boolean isDisabled(String layer) { return false; }
    public ServerInfo getServerInfo() { return this; }
    public String getName() { return "Test grids"; }
    public String getAbstract() { return ""; }
    public List<String> getKeywords() { return List.of(); }
    public int getMaxSimultaneousLayers() { return 1; }
    public int getMaxImageWidth() { return 1024; }
    public int getMaxImageHeight() { return 1024; }
    public boolean allowsFeatureInfo() { return true; }
    public boolean allowsGlobalCapabilities() { return true; }
    public ContactInfo getContactInfo() { return this; }
    public String getOrganisation() { return ""; }
    public String getTelephone() { return ""; }
    public String getEmail() { return ""; }
}
