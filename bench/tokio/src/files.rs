//! Small reads of cached files. bench/driver/inputs.py describes the files.
use crate::report;
use std::fs::File;
use std::future::Future;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Instant;

const BLOCK_BYTES: usize = 4096;
const BLOCKS: u64 = 1024;
const SMALL_FILES: u64 = 64;

fn is_block(bytes: &[u8], block: u64) -> bool {
    let word = block.to_le_bytes();
    bytes.len() == BLOCK_BYTES && bytes.starts_with(&word) && bytes.ends_with(&word)
}

/// Each reader is given its own number, and returns how many of its reads were right.
async fn time_readers<F>(tasks: u64, reader: impl Fn(u64) -> F)
where
    F: Future<Output = u64> + Send + 'static,
{
    let start = Instant::now();
    let readers: Vec<_> = (0..tasks).map(|first| tokio::spawn(reader(first))).collect();
    let mut right = 0;
    for each in readers {
        right += each.await.unwrap();
    }
    report("ns", start.elapsed().as_nanos());
    report("answer", right);
}

/// tokio has no positional read, so this uses the blocking pool, as `tokio::fs` does.
async fn read_blocks(file: Arc<File>, turns: impl Iterator<Item = u64>) -> u64 {
    let mut buffer = vec![0; BLOCK_BYTES];
    let mut right = 0;
    for turn in turns {
        let (file, block) = (file.clone(), turn * 7919 % BLOCKS);
        let read = move || {
            file.read_exact_at(&mut buffer, block * BLOCK_BYTES as u64).unwrap();
            buffer
        };
        buffer = tokio::task::spawn_blocking(read).await.unwrap();
        right += u64::from(is_block(&buffer, block));
    }
    right
}

async fn read_files(turns: impl Iterator<Item = u64>) -> u64 {
    let paths: Vec<_> = (0..SMALL_FILES).map(|block| format!("block-{block}")).collect();
    let mut right = 0;
    for turn in turns {
        let block = turn % SMALL_FILES;
        let bytes = tokio::fs::read(&paths[block as usize]).await.unwrap();
        right += u64::from(is_block(&bytes, block));
    }
    right
}

pub async fn read_at(count: u64, tasks: u64) {
    let file = Arc::new(File::open("blocks").unwrap());
    let reader = |first| read_blocks(file.clone(), (first..count).step_by(tasks as usize));
    time_readers(tasks, reader).await;
}

pub async fn read_file(count: u64, tasks: u64) {
    time_readers(tasks, |first| read_files((first..count).step_by(tasks as usize))).await;
}
