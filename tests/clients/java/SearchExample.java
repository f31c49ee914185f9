import fiber.v1.Search.FilteredSearchRequest;
import fiber.v1.Search.Hit;
import fiber.v1.Search.Query;
import fiber.v1.SearchServiceGrpc;
import io.grpc.ManagedChannel;
import io.grpc.ManagedChannelBuilder;
import java.util.Locale;
import java.util.concurrent.TimeUnit;

/** Asks a searcher that serves the sample for science programs like GIMP. Usage: SearchExample HOST:PORT */
public final class SearchExample {
  public static void main(String[] arguments) {
    Query query =
        Query.newBuilder().setLikeId("gimp").setWhere("section = 'science'").setK(4).addFields("installed_kb").build();
    ManagedChannel channel = ManagedChannelBuilder.forTarget(arguments[0]).usePlaintext().build();
    try {
      SearchServiceGrpc.newBlockingStub(channel)
          .withDeadlineAfter(10, TimeUnit.SECONDS)
          .filteredSearch(FilteredSearchRequest.newBuilder().setQuery(query).build())
          .forEachRemaining(response -> response.getHits().getHitsList().forEach(SearchExample::print));
    } finally {
      channel.shutdownNow();
    }
  }

  private static void print(Hit hit) {
    long size = hit.getFieldsOrThrow("installed_kb").getInteger();
    System.out.printf(Locale.ROOT, "%s %.3f %d%n", hit.getId(), hit.getScore(), size);
  }
}
