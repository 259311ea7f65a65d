// One day's visits to each site.
import { col, count, defineJob, udf } from 'dovetail-join';

const site = udf('site', ['VARCHAR'], 'VARCHAR', (url) => new URL(url).hostname);

/** `time` is when the job was started. It counts the day before, in UTC. */
export default defineJob({ args: { time: '' } }, ({ table, args }) => {
  const day = new Date(Date.parse(args.time) - 86_400_000).toISOString().slice(0, 10);
  return table('visits').filter(col('day').eq(day)).groupBy('day', site('url').as('site')).agg({ visits: count() });
});
