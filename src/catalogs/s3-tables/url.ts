// S3 Tables is an Iceberg REST catalog whose requests are signed, and whose warehouse is a table bucket.
import { checkEndpoint } from '../../store/endpoint.js';
import { TABLE_BUCKET } from '../address.js';

export function restUrlOf(arn: string, endpoint?: string): string {
  const [, partition, region = ''] = TABLE_BUCKET.exec(arn) ?? [];
  const standIn = process.env.AWS_ENDPOINT_URL_S3TABLES || endpoint || process.env.AWS_ENDPOINT_URL;
  checkEndpoint(standIn);
  const server =
    standIn?.replace(/\/+$/, '') || `https://s3tables.${region}.amazonaws.com${partition === 'aws-cn' ? '.cn' : ''}`;
  return `${server}/iceberg?${new URLSearchParams({ warehouse: arn, sigv4: 's3tables', region })}`;
}
