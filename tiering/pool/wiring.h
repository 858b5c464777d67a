// Builds the parts of an open pool, and hands each the parts that it uses. Only Pool sees all of them.
//
// A part may use only those above it here.
#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "tiering/jobs/absences.h"
#include "tiering/jobs/age_destager.h"
#include "tiering/jobs/catalog_verifier.h"
#include "tiering/jobs/healer.h"
#include "tiering/jobs/policy_applier.h"
#include "tiering/jobs/promoter.h"
#include "tiering/jobs/scheduler.h"
#include "tiering/jobs/snapshotter.h"
#include "tiering/store/cloner.h"
#include "tiering/store/file_reader.h"
#include "tiering/store/file_shaper.h"
#include "tiering/store/file_writer.h"
#include "tiering/store/past_reader.h"

namespace terrace {

struct Wiring {
  // Changes nothing on the members. Unless the catalog is sure to be the newest, stray files are left alone.
  Wiring(const Environment& given, Discovery discovery, bool catalog_is_certain);

  std::unique_ptr<Job> make_job(JobKind kind);
  std::vector<Assignment> assignments();

  // The disks and the catalog.
  Members members;
  const Environment& environment = members.environment();
  const Clock& clock = environment.clock;
  Catalog catalog{members, recover_catalog(members)};
  CatalogUpkeep upkeep{members, catalog};
  Warmer warmer{catalog.pages(), environment};

  // What threads signal to each other.
  Bell flush_bell{environment.execution};
  Bell work_bell{environment.execution};
  std::atomic<bool> stopping = false;
  Activity activity;
  TaskTurns turns;

  // Storing bytes.
  BufferMemory memory = 0;
  WriteBuffer buffer;
  Claims claims;
  OpenStripes open_stripes;
  ReadPins pins{environment.execution};
  StripeReader stripe_reader{members};
  Space space{members, catalog.unguarded_tables(), catalog.pages(), claims, buffer};
  Placer placer{space, catalog.unguarded_tables().ledger(), environment.random};
  HotTier hot_tier{clock, catalog.unguarded_tables(), space, activity};
  ScatteredFiles scattered;
  Depositor depositor{{members, catalog, space, placer, claims, open_stripes}};
  Flusher flusher{{members, catalog, space, buffer, hot_tier, depositor, memory, activity}};
  Committer committer{{members, catalog, space, buffer, flusher}};
  FileEraser eraser{{members, catalog, buffer, hot_tier, flusher, committer, work_bell}};
  SnapshotEraser snapshot_eraser{{catalog, hot_tier, committer}};

  // Moving them.
  StripeLocks locks{environment.execution};
  Discards discards{{members, catalog, committer, pins}};
  Mover mover{
      {members, catalog, space, hot_tier, stripe_reader, pins, depositor, committer, activity, stopping}};
  Destager destager{{catalog, space, hot_tier, mover, activity}};
  Regrouper regrouper{
      {members, catalog, space, claims, open_stripes, locks, stripe_reader, discards, activity}};
  Relocator relocator{{members, catalog, space, placer, hot_tier, claims, open_stripes, locks, stripe_reader,
                       discards, mover, regrouper, activity}};
  Repairer repairer{{members, catalog, hot_tier, open_stripes, locks, relocator}};

  // Deciding what to move.
  Reclaimer reclaimer{
      {clock, catalog, open_stripes, locks, discards, mover, eraser, snapshot_eraser, turns, stopping}};
  Grouper grouper{{members, catalog, space, regrouper, activity, stopping}};
  Evictor evictor{{catalog, space, hot_tier, mover, destager}};
  Compactor compactor{{members, catalog, space, open_stripes, mover, activity}};
  Defragmenter defragmenter{{catalog, space, scattered, mover}};
  CatalogShrinker shrinker{{catalog, space, committer, upkeep, defragmenter}};
  RoomMaker room_maker{{catalog, space, activity, turns, reclaimer, grouper, evictor, compactor, shrinker}};
  AgeDestager age_destager{{clock, catalog, space, mover, destager}};
  Promoter promoter{{clock, catalog, space, hot_tier, mover, activity}};
  PolicyApplier policy_applier{
      {members, catalog, space, hot_tier, stripe_reader, pins, committer, mover, destager, activity}};
  Healer healer{{members, catalog, space, open_stripes, stripe_reader, mover, repairer}};
  Sweeper sweeper;
  CatalogVerifier verifier{warmer};
  JobList jobs{{members, catalog, committer, room_maker, activity, stopping},
               [this](JobKind kind) { return make_job(kind); }};
  Absences absences{{members, catalog, space, placer, jobs, sweeper}};
  Scheduler scheduler{{members, catalog, committer, turns, jobs, activity, work_bell, stopping},
                      assignments()};

  // Users' calls.
  Syncer syncer{{clock, catalog, buffer, flusher, committer, room_maker}};
  Gate gate{{clock, catalog, space, buffer, scattered, activity, flusher, committer, syncer, room_maker}};
  ReadAhead read_ahead{members, catalog, stripe_reader};
  FileReader reader{{members, catalog, buffer, hot_tier, stripe_reader, pins, read_ahead}};
  PastReader past_reader{{members, catalog, stripe_reader, pins, read_ahead}};
  Streams streams{clock, activity};
  QuotaGate quota_gate{buffer, syncer};
  FileWriter writer{
      {catalog, space, buffer, streams, memory, activity, flusher, gate, quota_gate, flush_bell}};
  FileShaper shaper{{catalog, space, buffer, streams, hot_tier, flusher, gate, quota_gate}};
  Cloner cloner{{catalog, space, buffer, hot_tier, gate, quota_gate, syncer, writer, shaper}};
  Fence fence;
  Snapshotter snapshotter{
      {clock, catalog, space, fence, gate, syncer, committer, turns, policy_applier, work_bell}};
};

}  // namespace terrace
