! x'' + 0.05 x' + x + 0.1 x^3 = 0.3 cos(Omega t) for AUTO-07p, as a periodic orbit.
! AUTO takes autonomous equations, so (U(3), U(4)) is a limit cycle at (cos, sin)(Omega t).
SUBROUTINE FUNC(NDIM, U, ICP, PAR, IJAC, F, DFDU, DFDP)
  IMPLICIT NONE
  INTEGER, INTENT(IN) :: NDIM, ICP(*), IJAC
  DOUBLE PRECISION, INTENT(IN) :: U(NDIM), PAR(*)
  DOUBLE PRECISION, INTENT(OUT) :: F(NDIM)
  DOUBLE PRECISION, INTENT(INOUT) :: DFDU(NDIM, NDIM), DFDP(NDIM, *)
  DOUBLE PRECISION :: G
  G = 1 - U(3)**2 - U(4)**2
  F = [U(2), 0.3d0*U(3) - 0.05d0*U(2) - U(1) - 0.1d0*U(1)**3, &
       G*U(3) - PAR(1)*U(4), G*U(4) + PAR(1)*U(3)]
  IF (IJAC == 0) RETURN
  DFDU(1, :) = [0d0, 1d0, 0d0, 0d0]
  DFDU(2, :) = [-1 - 0.3d0*U(1)**2, -0.05d0, 0.3d0, 0d0]
  DFDU(3, :) = [0d0, 0d0, G - 2*U(3)**2, -2*U(3)*U(4) - PAR(1)]
  DFDU(4, :) = [0d0, 0d0, PAR(1) - 2*U(3)*U(4), G - 2*U(4)**2]
  IF (IJAC == 1) RETURN
  DFDP(:, 1) = [0d0, 0d0, -U(4), U(3)]
END SUBROUTINE

! The first harmonic at Omega = 0.5, which AUTO corrects in its first step.
SUBROUTINE STPNT(NDIM, U, PAR, T)
  IMPLICIT NONE
  INTEGER, INTENT(IN) :: NDIM
  DOUBLE PRECISION, INTENT(INOUT) :: U(NDIM), PAR(*)
  DOUBLE PRECISION, INTENT(IN) :: T
  DOUBLE PRECISION :: TURN, C, S
  TURN = 8*ATAN(1d0)
  PAR(1) = 0.5d0
  PAR(11) = TURN/PAR(1)
  C = COS(TURN*T)
  S = SIN(TURN*T)
  U = [0.3935d0*C + 0.0129d0*S, PAR(1)*(0.0129d0*C - 0.3935d0*S), C, S]
END SUBROUTINE

SUBROUTINE BCND
END SUBROUTINE
SUBROUTINE ICND
END SUBROUTINE
SUBROUTINE FOPT
END SUBROUTINE
SUBROUTINE PVLS
END SUBROUTINE
