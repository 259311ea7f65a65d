// Puts a workload's tables, store and output in MinIO.
import fs from 'node:fs';
import path from 'node:path';
import { TestS3 } from './services.mjs';
import { startSlowProxy } from './slow-proxy.mjs';

/** A table is a folder or one file, and stays so. */
async function upload(s3, table) {
  const uri = s3.newFolder();
  const put = async (file) => {
    const target = `${uri}/${path.basename(file)}`;
    await s3.put(target, fs.readFileSync(file));
    return target;
  };
  if (!fs.statSync(table).isDirectory()) return put(table);
  for (const file of fs.readdirSync(table)) await put(path.join(table, file));
  return uri;
}

async function download(s3, uri, folder) {
  fs.mkdirSync(folder, { recursive: true });
  for (const key of await s3.keys(uri)) fs.writeFileSync(path.join(folder, key), await s3.get(`${uri}/${key}`));
}

/** Calls `use` with a server that holds the tables. `link` is `direct` or `slow`. */
export async function withRemote(link, localTables, use) {
  const s3 = new TestS3();
  let proxy;
  try {
    await s3.open();
    const tables = {};
    for (const [name, table] of Object.entries(localTables)) tables[name] = await upload(s3, table);
    if (link === 'slow') proxy = await startSlowProxy(s3.endpoint);
    return await use({
      tables,
      env: proxy?.env,
      newFolder: () => s3.newFolder(),
      download: (uri, folder) => download(s3, uri, folder),
    });
  } finally {
    proxy?.close();
    await s3.close();
  }
}
