import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.HashMap;
import net.spy.memcached.*;

/** Stores each key of standard input on the servers given as ADDRESS=WEIGHT. */
public class Place {
  public static void main(String[] arguments) throws Exception {
    var addresses = new ArrayList<InetSocketAddress>();
    var weights = new HashMap<InetSocketAddress, Integer>();
    for (String server : arguments) {
      String[] parts = server.split("=");
      InetSocketAddress address = AddrUtil.getAddresses(parts[0]).get(0);
      addresses.add(address);
      weights.put(address, Integer.valueOf(parts[1]));
    }
    if (weights.values().stream().allMatch(weight -> weight == 1)) {
      weights.clear();
    }
    var factory =
        new KetamaConnectionFactory(
            1000, 16384, 20000, DefaultHashAlgorithm.KETAMA_HASH,
            KetamaNodeKeyFormatter.Format.SPYMEMCACHED, weights) {
          @Override
          public long getOperationTimeout() {
            return 20000;
          }
        };
    var client = new MemcachedClient(factory, addresses);
    try {
      for (String key : new String(System.in.readAllBytes(), StandardCharsets.UTF_8).split("\n")) {
        if (!client.set(key, 0, "placed").get()) {
          throw new IllegalStateException(key);
        }
      }
    } finally {
      client.shutdown();
    }
  }
}
