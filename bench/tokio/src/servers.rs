//! The echo servers, over TCP, TLS and UDP.
use crate::latency::STALL;
use crate::report;
use openssl::ssl::{Ssl, SslAcceptor, SslContext, SslFiletype, SslMethod, SslSessionCacheMode};
use socket2::SockRef;
use std::future::Future;
use std::io::{Error, ErrorKind, Read, Result};
use std::os::raw::{c_int, c_void};
use std::pin::Pin;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::runtime::Runtime;
use tokio_openssl::SslStream;

const BUFFER_BYTES: usize = 1024;
const BULK_BYTES: usize = 64 * 1024;

trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

async fn echo(mut peer: impl Stream, mut buffer: impl AsMut<[u8]>) -> Result<()> {
    let buffer = buffer.as_mut();
    loop {
        let size = peer.read(buffer).await?;
        if size == 0 {
            return Ok(());
        }
        if buffer[0] == b'!' {
            std::thread::sleep(STALL);
        }
        peer.write_all(&buffer[..size]).await?;
    }
}

async fn echo_once(peer: &mut impl Stream) -> Result<()> {
    let mut buffer = [0; BUFFER_BYTES];
    let size = peer.read(&mut buffer).await?;
    peer.write_all(&buffer[..size]).await
}

fn serve_until_input_ends(port: u16) {
    report("port", port);
    std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
}

pub fn serve_with<F>(runtime: &Runtime, handle: impl Fn(TcpStream) -> F + Send + 'static)
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    SockRef::from(&listener).set_nodelay(true).unwrap(); // Connections inherit it.
    let port = listener.local_addr().unwrap().port();
    runtime.spawn(async move {
        while let Ok((peer, _)) = listener.accept().await {
            tokio::spawn(handle(peer));
        }
    });
    serve_until_input_ends(port);
}

pub fn serve(runtime: &Runtime) {
    serve_with(runtime, |peer| async {
        let mut buffer = [0; BUFFER_BYTES];
        echo(peer, &mut buffer).await
    });
}

pub fn serve_bulk(runtime: &Runtime) {
    serve_with(runtime, |peer| echo(peer, vec![0; BULK_BYTES]));
}

pub fn serve_once(runtime: &Runtime) {
    serve_with(runtime, |mut peer| async move { echo_once(&mut peer).await });
}

extern "C" {
    /// Debian's version of the openssl crate does not wrap this.
    fn SSL_CTX_set_num_tickets(context: *mut c_void, count: usize) -> c_int;
}

fn tls_context() -> SslContext {
    let mut builder = SslAcceptor::mozilla_modern_v5(SslMethod::tls_server()).unwrap();
    builder.set_certificate_chain_file("certificate.pem").unwrap();
    builder.set_private_key_file("key.pem", SslFiletype::PEM).unwrap();
    builder.set_session_cache_mode(SslSessionCacheMode::OFF);
    builder.set_read_ahead(true); // Otherwise each record takes two system calls to read.

    // Safety: the builder owns a live context. The other servers issue one ticket too.
    assert_eq!(unsafe { SSL_CTX_set_num_tickets(builder.as_ptr().cast(), 1) }, 1);
    builder.build().into_context()
}

async fn handshake(peer: TcpStream, context: SslContext) -> Result<SslStream<TcpStream>> {
    let mut secure = SslStream::new(Ssl::new(&context)?, peer)?;
    Pin::new(&mut secure).accept().await.map_err(|error| Error::new(ErrorKind::Other, error))?;
    Ok(secure)
}

pub fn serve_tls_bulk(runtime: &Runtime) {
    let context = tls_context();
    serve_with(runtime, move |peer| {
        let secure = handshake(peer, context.clone());
        async { echo(secure.await?, vec![0; BULK_BYTES]).await }
    });
}

pub fn serve_tls_once(runtime: &Runtime) {
    let context = tls_context();
    serve_with(runtime, move |peer| {
        let secure = handshake(peer, context.clone());
        async {
            let mut secure = secure.await?;
            echo_once(&mut secure).await?;
            secure.shutdown().await
        }
    });
}

pub fn serve_udp(runtime: &Runtime) {
    let socket = runtime.block_on(UdpSocket::bind("127.0.0.1:0")).unwrap();
    let port = socket.local_addr().unwrap().port();
    runtime.spawn(async move {
        let mut buffer = [0; BUFFER_BYTES];
        while let Ok((size, sender)) = socket.recv_from(&mut buffer).await {
            socket.send_to(&buffer[..size], sender).await.unwrap();
        }
    });
    serve_until_input_ends(port);
}
