// Prints a PMTiles file's header and metadata, and the tiles whose [z, x, y] standard input lists.

const { readFileSync } = require("node:fs");
const { PMTiles } = require("pmtiles");

const file = new Uint8Array(readFileSync(process.argv[2])).buffer;
const archive = new PMTiles({
  getKey: () => "file",
  getBytes: async (offset, length) => ({ data: file.slice(offset, offset + length) }),
});

async function read() {
  const tiles = [];
  for (const [z, x, y] of JSON.parse(readFileSync(0, "utf8"))) {
    const tile = await archive.getZxy(z, x, y);
    tiles.push(tile ? Buffer.from(tile.data).toString("base64") : null);
  }
  return [await archive.getHeader(), await archive.getMetadata(), tiles];
}

read().then((found) => console.log(JSON.stringify(found)));
