// Iceberg tables, by a metadata file or by a folder that has a version hint.
import type { TableReader } from '../connector.js';
import { LAKE_PARTS } from '../lake/read.js';

export const icebergReader: TableReader = {
  recognises: async ({ uri, options, others }, survey) =>
    !others &&
    (options.tableFormat
      ? options.tableFormat === 'iceberg'
      : !options.format && (isMetadataFile(uri) || (await survey()).logs.includes('metadata'))),

  // Its libraries take a while to load.
  open: async (name, source, context) => (await import('./table.js')).openIceberg(name, source, context),

  parts: LAKE_PARTS,
};

export const isMetadataFile = (uri: string) => /\.metadata\.json(\.gz)?$/.test(uri) && !/[*?]/.test(uri);
