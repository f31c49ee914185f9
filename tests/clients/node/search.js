// Asks a searcher that serves the sample for science programs like GIMP. Usage: node search.js HOST:PORT

import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

const contract = loadSync("fiber/v1/search.proto", {
  includeDirs: [fileURLToPath(new URL("../../../proto", import.meta.url))],
  // A JavaScript number would round integers past 2^53.
  longs: String,
  defaults: true,
});
const { SearchService } = grpc.loadPackageDefinition(contract).fiber.v1;
const searcher = new SearchService(process.argv[2], grpc.credentials.createInsecure());

const query = { likeId: "gimp", where: "section = 'science'", k: 4, fields: ["installed_kb"] };
for await (const response of searcher.FilteredSearch({ query }, { deadline: Date.now() + 10_000 })) {
  for (const hit of response.hits?.hits ?? []) {
    console.log(hit.id, hit.score.toFixed(3), hit.fields.installed_kb.integer);
  }
}
searcher.close();
